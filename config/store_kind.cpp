#include "config/store_kind.hpp"

#include <fmt/core.h>
#include <mntent.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <memory>
#include <optional>

#include "config/address.hpp"

namespace blkcache {
namespace {

namespace fs = std::filesystem;

constexpr int kMaxLayers = 16;  // stale names of images could form a circle

StoreKind preset(const char* name, std::string evidence) {
  return {name, std::move(evidence), DeviceModel::load(name)};
}

std::string line_in(const fs::path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return line;
}

bool starts_with_any(std::string_view text, std::initializer_list<std::string_view> starts) {
  return std::ranges::any_of(starts,
                             [&](std::string_view start) { return text.starts_with(start); });
}

StoreKind kind_of_card(const fs::path& disk, bool is_sd) {
  constexpr std::uint64_t kGrain = 64 << 10;  // a whole number of blocks of any size
  constexpr std::uint64_t kLargest = 1 << 30;
  const std::string name = disk.filename();
  StoreKind kind = is_sd ? preset("microsd", name + " is an SD card")
                         : preset("emmc", name + " is an eMMC device");
  std::uint64_t bytes = 0;
  std::ifstream(disk / "device/preferred_erase_size") >> bytes;
  if (bytes > 0 && bytes <= kLargest && bytes % kGrain == 0) kind.costs.erase_block_bytes = bytes;
  return kind;
}

StoreKind kind_of_disk(const fs::path& disk) {
  const std::string name = disk.filename();
  const std::string type = line_in(disk / "device/type");
  if (type.starts_with("SD") || type == "MMC") return kind_of_card(disk, type != "MMC");
  if (starts_with_any(name, {"nbd", "rbd", "drbd"}) || disk.string().find("/session") != name.npos)
    return preset("remote", name + " is on the network");
  // These claim to rotate, whatever lies under them.
  if (starts_with_any(name, {"vd", "xvd"}) ||
      starts_with_any(line_in(disk / "device/vendor"), {"QEMU", "VMware", "Msft", "Google"}) ||
      starts_with_any(line_in(disk / "device/model"), {"QEMU", "VBOX", "VMware"}))
    return preset("ssd", name + " is a virtual disk");
  if (line_in(disk / "removable") == "1") return preset("microsd", name + " is removable");
  if (line_in(disk / "queue/rotational") == "1") return preset("hdd", name + " rotates");
  return preset("ssd", name + " does not rotate");
}

struct Mount {
  std::string source;
  std::string type;
};

Mount mount_of(const fs::path& path) {
  Mount found;
  std::size_t longest = 0;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(::setmntent("/proc/self/mounts", "re"),
                                                    ::endmntent);
  std::array<char, 8192> text{};
  for (mntent entry{}; table && ::getmntent_r(table.get(), &entry, text.data(), text.size());) {
    const fs::path folder = entry.mnt_dir;
    const bool is_above = std::ranges::mismatch(folder, path).in1 == folder.end();
    if (!is_above || folder.native().size() < longest) continue;
    longest = folder.native().size();
    found = {entry.mnt_fsname, entry.mnt_type};
  }
  return found;
}

StoreKind kind_under_path(const fs::path& path, int layers);

StoreKind kind_under_device(const fs::path& link, int layers) {
  std::error_code error;
  const fs::path folder = fs::canonical(link, error);
  if (error || layers > kMaxLayers) return preset("ssd", "the kernel does not describe the disk");
  if (fs::exists(folder / "partition", error))
    return kind_under_device(folder.parent_path(), layers + 1);
  if (const std::string image = line_in(folder / "loop/backing_file"); !image.empty())
    return kind_under_path(image, layers + 1);

  std::optional<StoreKind> slowest;
  for (fs::directory_iterator member(folder / "slaves", error); member != end(member);
       member.increment(error)) {
    StoreKind kind = kind_under_device(member->path(), layers + 1);
    if (!slowest || kind.costs.erase_block_switch_us > slowest->costs.erase_block_switch_us)
      slowest = std::move(kind);
  }
  return slowest ? *slowest : kind_of_disk(folder);
}

StoreKind kind_under_path(const fs::path& path, int layers) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0 && ::stat(path.parent_path().c_str(), &status) != 0)
    return preset("ssd", "nothing is known of the store");
  dev_t device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
  // Btrfs, like a filesystem that has no disk, makes up a number.
  if (major(device) == 0) {
    std::error_code ignored;
    const Mount mount = mount_of(fs::weakly_canonical(path, ignored));
    const bool is_remote = starts_with_any(
        mount.type, {"nfs", "cifs", "smb", "ceph", "9p", "fuse.sshfs", "fuse.glusterfs"});
    if (is_remote || !mount.source.starts_with("/dev/") ||
        ::stat(mount.source.c_str(), &status) != 0 || !S_ISBLK(status.st_mode)) {
      return preset(is_remote ? "remote" : "ssd", "the file is on " + mount.type);
    }
    device = status.st_rdev;
  }
  return kind_under_device(fmt::format("/sys/dev/block/{}:{}", major(device), minor(device)),
                           layers);
}

}  // namespace

StoreKind find_store_kind(const std::string& path_or_uri) {
  return is_nbd_uri(path_or_uri) ? preset("remote", "the store is an NBD server")
                                 : kind_under_path(path_or_uri, 0);
}

StoreKind kind_of_device(const fs::path& folder) { return kind_under_device(folder, 0); }

}  // namespace blkcache
