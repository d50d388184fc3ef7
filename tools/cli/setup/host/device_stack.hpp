#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "backends/file/block_devices.hpp"
#include "tools/cli/setup/host/mounts.hpp"

namespace blkcache::setup {

// A block device with its partitions and the volumes on them, as they are now.
class DeviceStack {
 public:
  // Empty if the device is missing.
  explicit DeviceStack(const std::filesystem::path& bottom);

  // The bottom comes first.
  const std::vector<BlockDevice>& devices() const { return devices_; }
  bool contains(dev_t device) const;
  std::vector<Mount> mounts() const;

  // Unmounts them all, and sees that nothing else holds on. Otherwise throws InUse, once it has
  // mounted again what it can.
  void release() const;
  // The LVM volumes on it that a boot would activate.
  void activate_volumes() const;

 private:
  void add(const BlockDevice& device);
  std::string remaining_users() const;

  std::vector<BlockDevice> devices_;
};

// As blkid finds it on the device itself, such as "ext4" or "swap". Empty if there is nothing.
std::string content_type(const BlockDevice& device);
// Whether an fstab source means that node. A tag is read from the node, which udev may be hiding.
bool is_name_of(const std::string& source, const std::string& node);
bool is_lvm_volume(const BlockDevice& device);
// A name that the device is likely to have after a reboot, and that its cache will not take over.
std::string lasting_name(const BlockDevice& device, const std::filesystem::path& given);

}  // namespace blkcache::setup
