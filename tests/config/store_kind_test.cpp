// What sysfs says of a disk, on trees laid out as the kernel's.

#include "config/store_kind.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>
#include <map>

namespace blkcache {
namespace {

class Sysfs : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root); }

  std::filesystem::path disk(const std::string& name,
                             const std::map<std::string, std::string>& attributes) const {
    for (const auto& [file, text] : attributes) {
      std::filesystem::create_directories((root / name / file).parent_path());
      std::ofstream(root / name / file) << text << '\n';
    }
    return root / name;
  }
  std::filesystem::path card(const std::string& type, const std::string& erase_size) const {
    return disk("mmcblk0", {{"device/type", type}, {"device/preferred_erase_size", erase_size}});
  }
  std::string kind_of(const std::string& name,
                      const std::map<std::string, std::string>& attributes) const {
    return kind_of_device(disk(name, attributes)).name;
  }

  std::filesystem::path root = "/tmp/blkcache-sysfs-test-" + std::to_string(getpid());
};

TEST_F(Sysfs, CardGivesItsTypeAndItsEraseSizeIfThatIsUsable) {
  const StoreKind sd = kind_of_device(card("SD", "12582912"));
  EXPECT_EQ(sd.name, "microsd");
  EXPECT_EQ(sd.evidence, "mmcblk0 is an SD card");
  EXPECT_EQ(sd.costs.erase_block_bytes, 12 << 20);
  for (const char* unusable : {"0", "512", "", "4294967296"}) {
    const StoreKind emmc = kind_of_device(card("MMC", unusable));
    EXPECT_EQ(emmc.name, "emmc");
    EXPECT_EQ(emmc.costs.erase_block_bytes, 4 << 20);
  }
}

TEST_F(Sysfs, RotationCountsOnlyWhereNothingElseExplainsIt) {
  const std::pair<std::string, std::string> rotates{"queue/rotational", "1"};
  EXPECT_EQ(kind_of("sda", {rotates, {"removable", "0"}, {"device/type", "0"}}), "hdd");
  EXPECT_EQ(kind_of("sdb", {rotates, {"removable", "1"}}), "microsd");
  EXPECT_EQ(kind_of("sdc", {rotates, {"device/vendor", "QEMU    "}}), "ssd");
  EXPECT_EQ(kind_of("vda", {rotates}), "ssd");
  EXPECT_EQ(kind_of("rbd0", {rotates}), "remote");
  EXPECT_EQ(kind_of("host2/session1/target2:0:0/2:0:0:1/block/sdd", {rotates}), "remote");
  EXPECT_EQ(kind_of("nvme0n1", {{"queue/rotational", "0"}}), "ssd");
}

TEST_F(Sysfs, MappingIsAsSlowAsTheSlowestDiskUnderItsPartitions) {
  card("SD", "4194304");
  const auto mapping = disk("dm-0", {{"queue/rotational", "0"}});
  std::filesystem::create_directory(mapping / "slaves");
  for (const auto& member : {disk("mmcblk0/mmcblk0p2", {{"partition", "2"}}),
                             disk("sda", {{"queue/rotational", "1"}})}) {
    std::filesystem::create_symlink(member, mapping / "slaves" / member.filename());
  }
  EXPECT_EQ(kind_of_device(mapping).name, "microsd");
}

TEST_F(Sysfs, WhatCannotBeToldCountsAsAnSsd) {
  EXPECT_EQ(kind_of_device(root / "absent").name, "ssd");
  EXPECT_EQ(find_store_kind(root / "absent/disk.img").name, "ssd");
  const auto circle = disk("dm-1", {{"slaves/.keep", ""}});
  std::filesystem::create_symlink(circle, circle / "slaves/dm-1");
  EXPECT_EQ(kind_of_device(circle).name, "ssd");
}

}  // namespace
}  // namespace blkcache
