#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace blkcache::setup {

struct Mount {
  std::string filesystem;      // its major:minor, which all its mounts share
  std::filesystem::path root;  // the folder of the filesystem that is mounted
  std::filesystem::path target;
  std::string options;
  std::string type;
  std::string source;
};

// In the order in which they were made, as one process sees them.
std::vector<Mount> current_mounts(const std::filesystem::path& process = "/proc/self");
// The one that `path` is in, or would be made in.
Mount mount_holding(const std::filesystem::path& path);
bool is_mount_point(const std::filesystem::path& path);

// The block device of a path, or of a tag such as UUID=..., if it is there.
std::optional<dev_t> device_named(const std::string& source);
std::vector<std::string> active_swap();

// By name alone. A folder is within itself.
bool is_within(const std::filesystem::path& path, const std::filesystem::path& folder);

}  // namespace blkcache::setup
