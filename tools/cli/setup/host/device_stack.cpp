#include "tools/cli/setup/host/device_stack.hpp"

#include <fmt/core.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <chrono>
#include <fstream>
#include <ranges>
#include <set>
#include <thread>

#include "config/text.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/host/users.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

std::string major_and_minor(dev_t device) {
  return fmt::format("{}:{}", major(device), minor(device));
}

}  // namespace

DeviceStack::DeviceStack(const fs::path& bottom) {
  if (const auto number = device_named(bottom)) add(BlockDevice(*number));
}

void DeviceStack::add(const BlockDevice& device) {
  if (contains(device.number())) return;
  devices_.push_back(device);
  for (const BlockDevice& partition : device.partitions()) add(partition);
  for (const BlockDevice& holder : device.holders()) add(holder);
}

bool DeviceStack::contains(dev_t device) const {
  return std::ranges::find(devices_, device, &BlockDevice::number) != devices_.end();
}

// The root's source may be /dev/root, which does not exist, and btrfs makes up its numbers.
std::vector<Mount> DeviceStack::mounts() const {
  std::vector<Mount> found = current_mounts();
  std::erase_if(found, [this](const Mount& mount) {
    const auto source =
        mount.source.starts_with("/dev/") ? device_named(mount.source) : std::nullopt;
    return std::ranges::none_of(devices_, [&](const BlockDevice& device) {
      return device.number() == source || major_and_minor(device.number()) == mount.filesystem;
    });
  });
  return found;
}

// A filesystem can live on in a container after it has left our mount table.
std::string DeviceStack::remaining_users() const {
  for (const BlockDevice& device : devices_) {
    if (std::string users = users_of_node(device.node()); !users.empty()) return users;
    if (device.partitions().empty() && device.holders().empty() && device.is_claimed())
      return "a container, or another part of the kernel";
  }
  return "";
}

void DeviceStack::release() const {
  using namespace std::chrono_literals;
  const std::vector<Mount> mounted = mounts();
  for (const Mount& mount : mounted) wait_for_boot_if(users_of_mount(mount.target), mount.target);
  try {
    for (const Mount& mount : mounted | std::views::reverse) unmount_at(mount.target);
    // udev looks at a device after its unmount.
    const auto deadline = std::chrono::steady_clock::now() + 15s;
    while (true) {
      const std::string users = remaining_users();
      if (users.empty()) return;
      if (std::chrono::steady_clock::now() > deadline) wait_for_boot_if(users, devices_[0].node());
      std::this_thread::sleep_for(200ms);
    }
  } catch (const InUse&) {
    for (const Mount& mount : mounted)
      if (!is_mount_point(mount.target)) try_program({"mount", "--target", mount.target});
    throw;
  }
}

void DeviceStack::activate_volumes() const {
  for (const BlockDevice& device : devices_) {
    if (content_type(device) != "LVM2_member") continue;
    const ProgramResult group =
        try_program({"pvs", "--noheadings", "-o", "vg_name", device.node()});
    if (const std::string name(trim_blanks(group.output)); !name.empty())
      try_program({"vgchange", "--activate", "ay", name});
  }
}

std::string content_type(const BlockDevice& device) {
  return try_program({"blkid", "--probe", "--match-tag=TYPE", "--output=value", device.node()})
      .output;
}

bool is_name_of(const std::string& source, const std::string& node) {
  struct Tag {
    std::string_view prefix;
    const char* probed_as;
  };
  for (const auto& [prefix, probed_as] :
       {Tag{"UUID=", "UUID"}, Tag{"/dev/disk/by-uuid/", "UUID"}, Tag{"LABEL=", "LABEL"},
        Tag{"/dev/disk/by-label/", "LABEL"}, Tag{"PARTUUID=", "PART_ENTRY_UUID"},
        Tag{"PARTLABEL=", "PART_ENTRY_NAME"}}) {
    if (!source.starts_with(prefix)) continue;
    std::string value = source.substr(prefix.size());
    std::erase(value, '"');
    return value ==
           try_program({"blkid", "--probe", "--match-tag", probed_as, "--output=value", node})
               .output;
  }
  const auto device = device_named(source);
  return device && device == device_named(node);
}

bool is_lvm_volume(const BlockDevice& device) {
  std::string uuid;
  std::ifstream("/sys/dev/block/" + major_and_minor(device.number()) + "/dm/uuid") >> uuid;
  return uuid.starts_with("LVM-");
}

std::string lasting_name(const BlockDevice& device, const fs::path& given) {
  const std::array<fs::path, 4> folders{"/dev/mapper", "/dev/disk/by-id", "/dev/disk/by-partuuid",
                                        "/dev/disk/by-path"};
  if (std::ranges::find(folders, given.parent_path()) != folders.end()) return given;
  for (const fs::path& folder : folders) {
    std::error_code ignored;
    std::set<std::string> names;
    for (const auto& link : fs::directory_iterator(folder, ignored)) {
      // LVM names a physical volume for what is on it, which the cache shows as well.
      if (!link.path().filename().string().starts_with("lvm-pv-uuid-") &&
          device_named(link.path()) == device.number()) {
        names.insert(link.path());
      }
    }
    if (!names.empty()) return *names.begin();
  }
  return device.node();
}

}  // namespace blkcache::setup
