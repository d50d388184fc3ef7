#include "tools/cli/setup/host/users.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <functional>
#include <set>

#include "backends/file/block_devices.hpp"
#include "config/text.hpp"
#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/host/mounts.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

using FileId = std::pair<dev_t, std::uint64_t>;
using IsOurs = std::function<bool(const FileId&)>;
using Users = std::set<std::string>;

// Asks no server, so that a dead network filesystem cannot hold us up.
std::optional<FileId> id_of(const fs::path& path, int flags = 0) {
  struct statx status{};
  if (::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC | flags, STATX_INO, &status) != 0)
    return std::nullopt;
  return FileId{makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino};
}

// Processes and their files come and go meanwhile.
std::vector<fs::path> whatever_is_in(const fs::path& folder) {
  std::vector<fs::path> paths;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); entry != end(entry); entry.increment(error))
    paths.push_back(entry->path());
  return paths;
}

std::vector<fs::path> other_processes() {
  std::vector<fs::path> processes = whatever_is_in("/proc");
  std::erase_if(processes, [self = std::to_string(::getpid())](const fs::path& path) {
    const std::string name = path.filename();
    return name == self || name.find_first_not_of("0123456789") != std::string::npos;
  });
  return processes;
}

std::string name_of_process(const fs::path& process) {
  std::string name;
  std::getline(std::ifstream(process / "comm"), name);
  return fmt::format("{} ({})", printable(name), process.filename().string());
}

bool holds_any(const fs::path& process, const IsOurs& is_ours) {
  std::vector<fs::path> links = whatever_is_in(process / "fd");
  std::ranges::copy(whatever_is_in(process / "map_files"), std::back_inserter(links));
  links.insert(links.end(), {process / "cwd", process / "root"});
  return std::ranges::any_of(links, [&](const fs::path& link) {
    const auto id = id_of(link);
    return id && is_ours(*id);
  });
}

Users holders(const IsOurs& is_ours) {
  Users users;
  for (const fs::path& process : other_processes())
    if (holds_any(process, is_ours)) users.insert(name_of_process(process));
  for (const BlockDevice& loop : BlockDevice::all_loop_devices())
    if (const auto id = id_of(loop.image()); id && is_ours(*id)) users.insert(loop.node());
  return users;
}

// A container or a sandboxed service may have the folder mounted, with no file open just now.
void add_mounters(const fs::path& folder, Users& users) {
  const Mount holder = mount_holding(folder);
  const fs::path in_filesystem = holder.root / folder.lexically_relative(holder.target);
  const auto shows_it = [&](const Mount& mount) {
    return mount.filesystem == holder.filesystem && is_within(mount.root, in_filesystem);
  };
  for (const Mount& mount : current_mounts()) {
    if (shows_it(mount) || is_within(mount.target, folder))
      users.insert("the mount at " + printable(mount.target.native()));
  }
  std::set<std::optional<FileId>> namespaces{id_of("/proc/self/ns/mnt")};
  for (const fs::path& process : other_processes()) {
    if (namespaces.insert(id_of(process / "ns/mnt")).second &&
        std::ranges::any_of(current_mounts(process), shows_it)) {
      users.insert(name_of_process(process));
    }
  }
}

void add_sockets(const fs::path& folder, Users& users) {
  std::ifstream table("/proc/net/unix");
  for (std::string line; std::getline(table, line);) {
    const std::size_t start = line.find(" /");
    if (start != std::string::npos && is_within(line.substr(start + 1), folder))
      users.insert("the socket " + printable(line.substr(start + 1)));
  }
}

// nfsd has no descriptors to find, and its clients' handles follow a folder that is moved.
void add_exports(const fs::path& folder, Users& users) {
  int threads = 0;
  std::ifstream("/proc/fs/nfsd/threads") >> threads;
  if (threads == 0) return;  // the table outlasts a power cut
  std::ifstream table("/var/lib/nfs/etab");
  for (const std::string& path : exports_reaching(folder, table))
    users.insert("the NFS export " + printable(path));
}

std::string as_list(const Users& users) {
  constexpr std::size_t kMaxNamed = 5;
  std::vector<std::string> names(users.begin(), users.end());
  if (names.size() > kMaxNamed) {
    names.resize(kMaxNamed);
    names.push_back(fmt::format("and {} more", users.size() - kMaxNamed));
  }
  return fmt::to_string(fmt::join(names, ", "));
}

}  // namespace

std::vector<std::string> exports_reaching(const fs::path& folder, std::istream& etab) {
  const fs::path top = mount_holding(folder).target;
  std::vector<std::string> paths;
  for (std::string line; std::getline(etab, line);) {
    const std::string path = without_octal_escapes(line.substr(0, line.find_first_of(" \t")));
    const bool is_above = is_within(folder, path) &&
                          (is_within(path, top) || line.find("crossmnt") != std::string::npos);
    if (path.starts_with('/') && (is_above || is_within(path, folder))) paths.push_back(path);
  }
  return paths;
}

std::string users_of_folder(const fs::path& folder, const fs::path& bound_as) {
  std::set<std::optional<FileId>> files{id_of(folder)};
  std::error_code error;
  for (fs::recursive_directory_iterator entry(folder, error); entry != end(entry);
       entry.increment(error)) {
    files.insert(id_of(*entry, AT_SYMLINK_NOFOLLOW));
  }
  Users users = holders([&](const FileId& id) { return files.contains(id); });
  add_mounters(folder, users);
  add_sockets(bound_as, users);
  add_exports(bound_as, users);
  return as_list(users);
}

std::string users_of_mount(const fs::path& target) {
  const auto top = id_of(target);
  return as_list(holders([&](const FileId& id) { return top && id.first == top->first; }));
}

std::string users_of_node(const fs::path& node) {
  return as_list(holders([ours = id_of(node)](const FileId& id) { return id == ours; }));
}

void wait_for_boot_if(const std::string& users, const fs::path& path) {
  if (!users.empty()) throw InUse(fmt::format("{} is in use by {}", path.string(), users));
}

}  // namespace blkcache::setup
