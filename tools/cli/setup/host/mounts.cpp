#include "tools/cli/setup/host/mounts.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <fstream>
#include <sstream>

#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/host/program.hpp"

namespace blkcache::setup {

namespace fs = std::filesystem;

std::vector<Mount> current_mounts(const fs::path& process) {
  std::vector<Mount> mounts;
  std::ifstream table(process / "mountinfo");
  for (std::string line; std::getline(table, line);) {
    std::istringstream fields(line);
    const auto next = [&fields] {
      std::string field;
      fields >> field;
      return without_octal_escapes(field);
    };
    next();  // its number
    next();  // its parent's
    Mount mount{.filesystem = next(), .root = next(), .target = next(), .options = next()};
    while (fields && next() != "-") {
    }
    mount.type = next();
    mount.source = next();
    mounts.push_back(std::move(mount));
  }
  return mounts;
}

Mount mount_holding(const fs::path& path) {
  const fs::path resolved = fs::weakly_canonical(path);
  Mount holder;
  for (const Mount& mount : current_mounts())
    if (is_within(resolved, mount.target) && is_within(mount.target, holder.target)) holder = mount;
  return holder;
}

bool is_mount_point(const fs::path& path) {
  std::error_code ignored;  // the filesystem may be dead
  const fs::path resolved = fs::canonical(path, ignored);
  return std::ranges::any_of(current_mounts(), [&](const Mount& mount) {
    return mount.target == path || mount.target == resolved;
  });
}

std::optional<dev_t> device_named(const std::string& source) {
  const bool is_tag = !source.starts_with('/') && source.find('=') != std::string::npos;
  const std::string path = is_tag ? try_program({"findfs", source}).output : source;
  struct stat status{};
  if (!path.starts_with('/') || ::stat(path.c_str(), &status) != 0 || !S_ISBLK(status.st_mode))
    return std::nullopt;
  return status.st_rdev;
}

std::vector<std::string> active_swap() {
  std::vector<std::string> paths;
  std::ifstream table("/proc/swaps");
  for (std::string line; std::getline(table, line);) {
    if (line.starts_with('/'))
      paths.push_back(without_octal_escapes(line.substr(0, line.find_first_of(" \t"))));
  }
  return paths;
}

bool is_within(const fs::path& path, const fs::path& folder) {
  return std::ranges::mismatch(folder, path).in1 == folder.end();
}

}  // namespace blkcache::setup
