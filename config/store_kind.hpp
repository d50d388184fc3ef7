#pragma once

#include <filesystem>
#include <string>

#include "config/settings.hpp"

namespace blkcache {

// What the kernel says of the storage under a device, a file or the folder of a missing file. What
// it cannot tell counts as an SSD, which changes no default.
StoreKind find_store_kind(const std::string& path_or_uri);

// The same for the block device that has this folder in sysfs.
StoreKind kind_of_device(const std::filesystem::path& folder);

}  // namespace blkcache
