#include "tools/cli/setup/device_steps.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/cli/setup/device_lines.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// What is to be mounted after the switch.
void note_mounts(Record& record, const std::string& bottom,
                 const std::vector<FstabEntry>& entries) {
  for (const FstabEntry& entry : entries) {
    let_mount_settle(entry.target);
    if (!entry.has_option("noauto")) record.mounts.push_back(entry.target);
  }
  for (const Mount& mount : DeviceStack(bottom).mounts()) record.mounts.push_back(mount.target);
  std::ranges::sort(record.mounts);  // parents first
  record.mounts.erase(std::ranges::unique(record.mounts).begin(), record.mounts.end());
  save_record(record);
}

// Those that fstab has, now that it has been changed.
void bring_mounts_up(Record& record, const std::string& bottom) {
  DeviceStack(bottom).activate_volumes();
  const std::vector<Fstab::Line> lines = read_fstab().lines();
  for (const std::string& target : record.mounts) {
    const auto is_its = [&](const Fstab::Line& line) { return line.entry.target == target; };
    if (std::ranges::none_of(lines, is_its)) continue;
    say(fmt::format("Mounting {}.", target));
    mount_at(target);
  }
  record.mounts.clear();
}

void switch_to_cache(Record& record) {
  std::vector<FstabEntry> entries = read_fstab().entries_of(record.name);
  for (const FstabChange& change : changes_for_device(record, read_fstab()))
    entries.push_back(change.entry);
  note_mounts(record, record.path, entries);
  // Once there is a config, an earlier run or this boot may have given the device to the daemon.
  const DeviceStack bare(record.path);
  if (!fs::exists(config_file(record.name)) || !bare.mounts().empty()) bare.release();

  say("Writing the config and fstab.");
  write_config(record);
  edit_fstab([&](Fstab& fstab) {
    for (const FstabChange& change : changes_for_device(record, fstab))
      fstab.apply(record.name, change);
  });
  start_daemon_at_boot(record.name, true);
  sync_filesystem_of("/etc/systemd");
  reload_systemd();
}

void switch_to_store(Record& record) {
  std::vector<FstabEntry> entries;
  for (const auto& [text, entry] : read_fstab().lines())
    if (entry.has_option(requirement_of(record))) entries.push_back(entry);
  note_mounts(record, record.link(), entries);
  DeviceStack(record.link()).release();
  if (daemon_state(record.name) == "active")
    edit_fstab([&](Fstab& fstab) { disown_lost_volumes(fstab, record); });
  stop_for_removal(record);
  // A daemon that has crashed leaves mounts of a device that has lost its link.
  for (const FstabEntry& entry : entries) unmount_at(entry.target);

  start_daemon_at_boot(record.name, false);
  sync_filesystem_of("/etc/systemd");
  edit_fstab([&](Fstab& fstab) { take_cache_out(fstab, record); });
}

// udev hides a store while it is cached, and has to look at it again.
void reveal_stores() {
  const fs::path script =
      fs::read_symlink("/proc/self/exe").parent_path() / BLKCACHE_LIBEXEC_FROM_BIN / "stores";
  try_program({"env", script, "refresh"});
}

}  // namespace

void attach_device(Record& record) {
  // During a boot it may be yet to appear.
  if (!fs::exists(record.path)) try_program({"udevadm", "wait", "--timeout=60", record.path});
  if (!fs::exists(record.path)) throw std::runtime_error(record.path + " is missing");
  // The plan may be from before a boot.
  if (!fs::exists(config_file(record.name))) refuse_swap(DeviceStack(record.path), record.path);
  switch_to_cache(record);
  say("Starting the cache.");
  start_daemon(record.name);
  bring_mounts_up(record, record.link());
  enter_phase(record, Phase::Ready);
}

void detach_device(Record& record) {
  if (record.phase != Phase::Erasing) {
    enter_phase(record, Phase::Leaving);
    switch_to_store(record);
    enter_phase(record, Phase::Erasing);
  }
  reload_systemd();
  if (fs::exists(config_file(record.name))) {
    stop_and_recover(record);  // something may have asked for a mount before the reload
    remove_durably(config_file(record.name));
  }
  reveal_stores();
  if (fs::exists(record.path)) bring_mounts_up(record, record.path);
  erase_instance(record);
}

}  // namespace blkcache::setup
