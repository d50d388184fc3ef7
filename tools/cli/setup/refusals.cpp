#include "tools/cli/setup/refusals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "backends/file/whereabouts.hpp"
#include "config/host.hpp"
#include "config/text.hpp"
#include "config/text_file.hpp"
#include "config/units.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/device_lines.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/instance.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// A boot, the daemon or dpkg needs these while the cache is not there.
constexpr std::array kSystemFolders{
    "/bin", "/boot", "/dev", "/efi", "/etc",       "/lib",          "/lib64",          "/proc",
    "/run", "/sbin", "/sys", "/usr", kStateFolder, "/var/lib/dpkg", "/var/lib/systemd"};
// Those that last, and that can exchange two folders in one step.
constexpr std::array<std::string_view, 6> kFitFilesystems{"ext3",  "ext4", "xfs",
                                                          "btrfs", "f2fs", "zfs"};

template <typename... Values>
[[noreturn]] void refuse(fmt::format_string<Values...> reason, Values&&... values) {
  throw UsageError(fmt::format(reason, std::forward<Values>(values)...));
}

void refuse_system_folder(const fs::path& folder) {
  if (folder == "/") refuse("the root filesystem cannot be cached, since the daemon runs from it");
  std::vector<fs::path> needed(kSystemFolders.begin(), kSystemFolders.end());
  needed.push_back(fs::read_symlink("/proc/self/exe").parent_path());
  for (const fs::path& path : needed) {
    const fs::path real = fs::weakly_canonical(path);
    if (is_within(real, folder) || is_within(folder, real)) {
      refuse("{} cannot be cached, since the system needs {} while the cache is not running",
             folder.string(), path.string());
    }
  }
}

struct KeptFile {
  std::string instance;
  std::string path;
};

std::vector<KeptFile> files_of_instances() {
  std::vector<KeptFile> files;
  for (const std::string& name : instance_names()) {
    if (const auto settings = current_settings(name)) {
      for (const std::string& path : {settings->backing.path, settings->journal.path,
                                      settings->flash_tier.path, settings->cache.warm_file}) {
        if (path.starts_with('/')) files.push_back({name, path});
      }
    }
  }
  for (const Record& record : all_records()) {
    files.push_back({record.name, record.store()});
    if (!record.journal.empty()) files.push_back({record.name, record.journal});
  }
  return files;
}

// A cache on a cache would only hold everything twice.
void refuse_if_behind_a_cache(const std::string& subject, std::optional<dev_t> device) {
  for (const std::string& name : instance_names()) {
    const auto settings = current_settings(name);
    if (device && settings && DeviceStack(settings->link).contains(*device))
      refuse("{} is cached already, by the instance {}", subject, name);
  }
  for (const Record& record : all_records()) {
    if (device && !record.is_folder && DeviceStack(record.path).contains(*device))
      refuse("{} is on {}, which the instance {} is to cache", subject, record.path, record.name);
  }
}

void refuse_mounts_within(const fs::path& folder, const DeviceStack* own = nullptr) {
  const std::vector<Mount> ours = own != nullptr ? own->mounts() : std::vector<Mount>();
  for (const Mount& mount : current_mounts()) {
    if (mount.target != folder && is_within(mount.target, folder) &&
        std::ranges::find(ours, mount.target, &Mount::target) == ours.end()) {
      refuse("{} is mounted inside {} (unmount it first)", mount.target.string(), folder.string());
    }
  }
}

// Otherwise nothing makes the daemon, or a move at boot, wait for that filesystem.
void refuse_unless_in_fstab(const fs::path& folder, const Mount& mount) {
  const auto mounts_it = [&](const Fstab::Line& line) {
    std::error_code ignored;
    return fs::weakly_canonical(line.entry.target, ignored) == mount.target;
  };
  if (mount.target == "/" || std::ranges::any_of(read_fstab().lines(), mounts_it)) return;
  refuse("{} is on {}, which is not in /etc/fstab, so a boot would not wait for it (add a line{})",
         folder.string(), mount.target.string(),
         mount.type == "zfs" ? ", and set mountpoint=legacy" : "");
}

}  // namespace

void refuse_entangled_folder(const fs::path& folder, const std::string& own_name) {
  const std::string name = folder;
  refuse_mounts_within(folder);
  for (const auto& [text, entry] : read_fstab().lines()) {
    if (is_within(entry.target, folder) || is_within(entry.source, folder))
      refuse("/etc/fstab uses {} already, in the line `{}`", name, text);
  }
  for (const std::string& swap : active_swap())
    if (is_within(swap, folder)) refuse("{} holds the swap file {}", name, swap);
  for (const auto& [instance, path] : files_of_instances()) {
    if (is_within(fs::weakly_canonical(path), folder))
      refuse("{} holds {}, which the instance {} needs", name, path, instance);
  }
  for (const Record& other : all_records()) {
    if (other.name == own_name) continue;
    if (other.is_folder && (is_within(folder, other.path) || is_within(other.path, folder)))
      refuse("{} overlaps {}, which the instance {} caches", name, other.path, other.name);
  }
}

void refuse_swap(const DeviceStack& stack, const std::string& node) {
  std::vector<std::string> swaps = active_swap();
  for (const auto& [text, entry] : read_fstab().lines())
    if (entry.type == "swap") swaps.push_back(entry.source);
  const auto refuse_for = [&](const std::string& swap) {
    refuse("{} holds swap, in {}: the daemon would need memory in order to free memory", node,
           swap);
  };
  for (const std::string& swap : swaps) {
    const auto device = device_named(swap);
    if (device && stack.contains(*device)) refuse_for(swap);
    for (const Mount& mount : stack.mounts())
      if (!device && is_within(swap, mount.target)) refuse_for(swap);
  }
  for (const BlockDevice& device : stack.devices())
    if (content_type(device) == "swap") refuse_for(device.node());
}

void refuse_subvolume_within(const TreeSurvey& folder) {
  if (folder.foreign_folder.empty()) return;
  refuse("{} is a subvolume or a mount, which cannot be moved with the folder (move it out first)",
         folder.foreign_folder.string());
}

void refuse_long_mount_point(const std::string& path) {
  constexpr std::size_t kMaxBytes = 255 - std::string_view("systemd-growfs@.service").size();
  const auto is_escaped = [](unsigned char c) {
    return c > 127 || (std::isalnum(c) == 0 && c != '/' && c != ':' && c != '_' && c != '.');
  };
  // The first slash is dropped, and a dot after it is escaped. An escape, like \x2d, adds 3 bytes.
  const std::size_t escapes =
      std::ranges::count_if(path, is_escaped) + (path.starts_with("/.") ? 1 : 0);
  const std::size_t bytes = path.size() - 1 + 3 * escapes;
  if (bytes > kMaxBytes) {
    refuse(
        "{} is too long to name a systemd unit: escaped, it has {} bytes, and {} fit (choose a "
        "shorter path)",
        path, bytes, kMaxBytes);
  }
}

void refuse_unfit_text(const std::string& path) {
  const auto is_control = [](unsigned char c) { return std::iscntrl(c) != 0; };
  if (!is_utf8(path) || std::ranges::any_of(path, is_control) || path.ends_with(' ') ||
      path.ends_with('\\')) {
    refuse(
        "systemd cannot take the path {}: it must be UTF-8, have no control characters, and not "
        "end in a space or a backslash",
        in_quotes(path));
  }
}

void refuse_unfit_name(const std::string& name) {
  constexpr std::size_t kMaxNameBytes = 64;  // it is part of a socket's path
  const auto is_fit = [](unsigned char c) { return std::isalnum(c) != 0 || c == '-' || c == '_'; };
  if (name.empty() || name.size() > kMaxNameBytes || name[0] == '-' ||
      !std::ranges::all_of(name, is_fit)) {
    refuse("{} cannot name an instance (use up to {} letters, digits, - and _, with no - first)",
           in_quotes(name), kMaxNameBytes);
  }
}

void refuse_unfit_folder(const fs::path& folder) {
  refuse_unfit_text(folder);
  refuse_long_mount_point(folder);
  refuse_system_folder(folder);
  const Mount mount = mount_holding(folder);
  refuse_if_behind_a_cache(folder, device_named(mount.source));
  if (std::ranges::find(kFitFilesystems, mount.type) == kFitFilesystems.end()) {
    refuse("{} is on {}, and a folder can be moved only on ext4, xfs, btrfs, f2fs or ZFS",
           folder.string(), mount.type);
  }
  if (mount.target == folder) {
    refuse("{} is a mount point (to cache all of that filesystem, run `blkcache setup {}`)",
           folder.string(), mount.source);
  }
  if (status_of(folder).st_dev != status_of(folder.parent_path()).st_dev)
    refuse("{} is a subvolume, which cannot be moved (choose a folder in it)", folder.string());
  refuse_unless_in_fstab(folder, mount);
  refuse_entangled_folder(folder, "");
}

void refuse_unfit_device(const DeviceStack& stack, const std::string& new_mount) {
  const BlockDevice& bottom = stack.devices().front();
  const std::string node = bottom.node();
  if (bottom.size_bytes() == 0) refuse("{} has no medium in it", node);
  refuse_if_behind_a_cache(node, bottom.number());

  std::vector<fs::path> in_fstab{new_mount};
  for (const auto& [text, entry] : read_fstab().lines()) in_fstab.emplace_back(entry.target);
  for (const Mount& mount : stack.mounts()) refuse_system_folder(mount.target);
  refuse_swap(stack, node);
  for (const auto& [text, entry] : lines_on(stack, read_fstab()))
    refuse_system_folder(entry.target);
  for (const auto& [instance, path] : files_of_instances()) {
    const auto holder = device_named(mount_holding(path).source);
    if (is_same_storage(path, node) || (holder && stack.contains(*holder)))
      refuse("the instance {} uses {} already, for {}", instance, node, path);
  }
  for (const Mount& mount : stack.mounts()) {
    refuse_mounts_within(mount.target, &stack);
    if (std::ranges::find(in_fstab, mount.target) == in_fstab.end()) {
      refuse("{} is mounted at {}, which is not in fstab (unmount it, or name that with --mount)",
             mount.source, mount.target.string());
    }
  }
  for (const BlockDevice& device : stack.devices()) {
    if (&device != &bottom && !device.disk() && !is_lvm_volume(device)) {
      refuse("{} is under {}, which setup cannot put together again (set up that device instead)",
             node, device.node());
    }
  }
}

void refuse_unfit_mount(const Record& record, const BlockDevice& device) {
  const std::string& folder = record.new_mount;
  refuse_unfit_text(folder);
  refuse_long_mount_point(folder);
  refuse_system_folder(folder);
  const std::string type = content_type(device);
  if (type.empty() || type.ends_with("_member") || type.starts_with("crypto")) {
    refuse(
        "{} has no filesystem to mount, and setup never formats (make one, or leave out --mount)",
        device.node());
  }
  const DeviceStack stack(device.node());
  const std::vector<Fstab::Line> own_lines = lines_on(stack, read_fstab());
  for (const auto& [text, entry] : read_fstab().lines()) {
    if (entry.target != folder) continue;
    if (std::ranges::find(own_lines, text, &Fstab::Line::text) != own_lines.end()) return;
    refuse("/etc/fstab mounts something else at {}", folder);
  }
  const std::vector<Mount> own_mounts = stack.mounts();
  if (std::ranges::find(own_mounts, fs::path(folder), &Mount::target) != own_mounts.end()) return;
  if (fs::exists(folder) &&
      (!fs::is_directory(folder) || !fs::is_empty(folder) || is_mount_point(folder)))
    refuse("{} is not an empty folder, and a mount would hide what is there", folder);
}

void refuse_unfit_journal(const Record& record) {
  const fs::path journal = record.journal;
  refuse_unfit_text(journal);
  if (fs::is_block_file(journal)) {
    const DeviceStack stack(journal);
    if (is_same_storage(journal, record.path) || stack.devices().size() > 1 ||
        !content_type(stack.devices().front()).empty()) {
      refuse("--journal: {} is not blank, and setup never overwrites", journal.string());
    }
    return;
  }
  if (fs::exists(fs::symlink_status(journal)))
    refuse("--journal: {} exists (name a new file, or a blank device)", journal.string());
  if (!fs::is_directory(journal.parent_path()))
    refuse("--journal: there is no folder {}", journal.parent_path().string());
  const auto holder = device_named(mount_holding(journal).source);
  if (is_within(journal, record.path) || (holder && DeviceStack(record.path).contains(*holder)))
    refuse("--journal: {} is on what is to be cached", journal.string());
  refuse_if_behind_a_cache("--journal: " + journal.string(), holder);
  if (is_in_ram(journal.parent_path()))
    refuse("--journal: {} is in RAM, where a power cut would take it", journal.string());
  for (const char* read_only : {"/boot", "/etc", "/usr"})
    if (is_within(journal, read_only))
      refuse("--journal: the daemon may not write to {}", read_only);
}

// ext4 takes its share for tables and its own journal.
std::uint64_t least_image_bytes(const TreeSurvey& folder) {
  constexpr std::uint64_t kBytesPerFile = 1024;
  return folder.bytes + folder.bytes / 4 + folder.files * kBytesPerFile + (15 << 20);
}

void refuse_too_small_an_image(const Record& record, const TreeSurvey& folder) {
  if (record.image_bytes >= least_image_bytes(folder)) return;
  refuse("an image of {} is too small for the {} in {} (give --size {}M or more)",
         format_size(record.image_bytes), format_size(folder.bytes), record.path,
         (least_image_bytes(folder) >> 20) + 1);
}

std::uint64_t room_at(const fs::path& path) {
  constexpr std::uint64_t kSpareBytes = 32 << 20;
  if (!fs::exists(path)) return room_at(path.parent_path());
  const std::uint64_t available = fs::space(path).available;
  return available - std::min(available, kSpareBytes);
}

void refuse_without_room(const fs::path& path, std::uint64_t bytes, const std::string& purpose) {
  if (bytes <= room_at(path)) return;
  throw std::runtime_error(fmt::format("{} needs {}, and {} can spare only {}", purpose,
                                       format_size(bytes), mount_holding(path).target.string(),
                                       format_size(room_at(path))));
}

}  // namespace blkcache::setup
