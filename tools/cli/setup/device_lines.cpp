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

}  // namespace

std::vector<Fstab::Line> lines_on(const DeviceStack& stack, const Fstab& fstab) {
  const std::vector<Mount> mounted = stack.mounts();
  std::vector<Fstab::Line> lines = fstab.lines();
  std::erase_if(lines, [&](const Fstab::Line& line) {
    const std::string& source = line.entry.source;
    if (source.starts_with('/') && !source.starts_with("/dev/")) return true;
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
  return changes;
}

void take_cache_out(Fstab& fstab, const Record& record) {
  const std::vector<FstabEntry> ours = fstab.entries_of(record.name);
  fstab.undo(record.name);
  for (auto [text, entry] : fstab.lines()) {
    const bool stops_boot =
        !entry.has_option("nofail") && !std::filesystem::exists(record.path) &&
        std::ranges::find(ours, entry.target, &FstabEntry::target) != ours.end();
    if (stops_boot) entry.options.emplace_back("nofail");
    const bool is_linked = names_link(entry.source, record);
    if (is_linked) entry.source = bare_name(record.path, entry.source.substr(record.link().size()));
    if (std::erase(entry.options, requirement_of(record)) > 0 || is_linked || stops_boot)
      fstab.replace(text, entry);
  }
}

}  // namespace blkcache::setup
