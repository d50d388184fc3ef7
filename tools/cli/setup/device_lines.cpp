#include "tools/cli/setup/device_lines.hpp"

#include <algorithm>
#include <cctype>

#include "tools/cli/setup/instance.hpp"

namespace blkcache::setup {
namespace {

constexpr const char* kDigits = "0123456789";

// A volume keeps its name, wherever LVM finds it.
std::string cached_name(const FstabEntry& entry, const DeviceStack& stack, const Record& record) {
  const BlockDevice device(device_named(entry.source).value());
  if (device.number() == stack.devices().front().number()) return record.link();
  if (!device.disk()) return entry.source;
  const std::string node = device.node();
  return record.link() + "-part" + node.substr(node.find_last_not_of(kDigits) + 1);
}

// `suffix` is empty, or -partN.
std::string bare_name(const std::string& disk, const std::string& suffix) {
  if (suffix.empty() || disk.starts_with("/dev/disk/")) return disk + suffix;
  const std::string number = suffix.substr(suffix.find_first_of(kDigits));
  return disk + (std::isdigit(static_cast<unsigned char>(disk.back())) != 0 ? "p" : "") + number;
}

bool names_link(const std::string& source, const Record& record) {
  const std::string partition = record.link() + "-part";
  return source == record.link() ||
         (source.starts_with(partition) && source.size() > partition.size() &&
          source.find_first_not_of(kDigits, partition.size()) == std::string::npos);
}

std::string bare_source(const FstabEntry& entry, const Record& record) {
  return bare_name(record.path, entry.source.substr(record.link().size()));
}

// Not if the user has pointed the line elsewhere, or has made another filesystem on the cache.
bool can_be_undone(const FstabEntry& now, const std::optional<FstabEntry>& old,
                   const Record& record) {
  if (!names_link(now.source, record)) return old && old->source == now.source;
  return !old || !std::filesystem::exists(record.path) ||
         is_name_of(old->source, bare_source(now, record));
}

bool is_file_path(const std::string& source) {
  return source.starts_with('/') && !source.starts_with("/dev/");
}

// Another disk may take turns with ours at the same mount point.
bool needs_mount(const FstabEntry& entry, const std::string& target) {
  std::error_code ignored;
  return (entry.target != target && is_within(entry.target, target)) ||
         (is_file_path(entry.source) &&
          (is_within(entry.source, target) ||
           is_within(std::filesystem::weakly_canonical(entry.source, ignored), target)));
}

}  // namespace

std::vector<Fstab::Line> lines_needing(std::vector<std::string> targets, const Fstab& fstab) {
  std::vector<Fstab::Line> found;
  for (std::size_t next = 0; next < targets.size(); ++next) {
    for (const Fstab::Line& line : fstab.lines()) {
      if (!line.entry.target.starts_with('/') || !needs_mount(line.entry, targets[next]) ||
          std::ranges::count(found, line.text, &Fstab::Line::text) > 0) {
        continue;
      }
      found.push_back(line);
      targets.push_back(line.entry.target);
    }
  }
  return found;
}

std::vector<Fstab::Line> lines_on(const DeviceStack& stack, const Fstab& fstab) {
  const std::vector<Mount> mounted = stack.mounts();
  std::vector<Fstab::Line> lines = fstab.lines();
  std::erase_if(lines, [&](const Fstab::Line& line) {
    const std::string& source = line.entry.source;
    if (is_file_path(source)) return true;
    const auto device = device_named(source);
    if (!device || !stack.contains(*device)) return true;
    // A clone has the same UUID as its original. What is mounted shows which one is meant.
    return is_mount_point(line.entry.target) && !line.entry.has_option("x-systemd.automount") &&
           std::ranges::find(mounted, std::filesystem::weakly_canonical(line.entry.target),
                             &Mount::target) == mounted.end();
  });
  return lines;
}

std::vector<FstabChange> changes_for_device(const Record& record, const Fstab& fstab) {
  const DeviceStack stack(record.path);
  std::vector<FstabChange> changes;
  for (auto [text, entry] : lines_on(stack, fstab)) {
    if (entry.has_option(requirement_of(record))) continue;
    entry.source = cached_name(entry, stack, record);
    tie_to_daemon(entry, record);
    changes.push_back({text, entry});
  }
  const auto has_new_mount = [&](const Fstab::Line& line) {
    return line.entry.target == record.new_mount;
  };
  if (!record.new_mount.empty() && std::ranges::none_of(fstab.lines(), has_new_mount)) {
    FstabEntry entry{.source = record.link(), .target = record.new_mount, .pass = "2"};
    tie_to_daemon(entry, record);
    changes.push_back({.entry = entry});
  }
  std::vector<std::string> targets(changes.size());
  std::ranges::transform(changes, targets.begin(),
                         [](const FstabChange& change) { return change.entry.target; });
  for (auto [text, entry] : lines_needing(targets, fstab)) {
    if (entry.has_option(requirement_of(record)) ||
        std::ranges::count(changes, text, &FstabChange::old_line) > 0)
      continue;
    tie_to_daemon(entry, record);
    changes.push_back({text, entry});
  }
  return changes;
}

void disown_lost_volumes(Fstab& fstab, const Record& record) {
  fstab.disown(record.name, [&](const FstabEntry& now, const std::optional<FstabEntry>& /*old*/) {
    const bool names_device =
        now.source.starts_with("/dev/") || now.source.find('=') < now.source.find('/');
    return names_device && !names_link(now.source, record) && !device_named(now.source);
  });
}

void take_cache_out(Fstab& fstab, const Record& record) {
  fstab.disown(record.name, [&](const FstabEntry& now, const std::optional<FstabEntry>& old) {
    return !can_be_undone(now, old, record);
  });
  const std::vector<FstabEntry> ours = fstab.entries_of(record.name);
  fstab.undo(record.name);
  for (auto [text, entry] : fstab.lines()) {
    const bool stops_boot =
        !entry.has_option("nofail") && !std::filesystem::exists(record.path) &&
        std::ranges::find(ours, entry.target, &FstabEntry::target) != ours.end();
    if (stops_boot) entry.options.emplace_back("nofail");
    const bool is_linked = names_link(entry.source, record);
    if (is_linked) entry.source = bare_source(entry, record);
    if (std::erase(entry.options, requirement_of(record)) > 0 || is_linked || stops_boot)
      fstab.replace(text, entry);
  }
}

}  // namespace blkcache::setup
