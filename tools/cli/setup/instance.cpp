#include "tools/cli/setup/instance.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <iostream>
#include <nlohmann/json.hpp>

#include "config/load.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/mounts.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/recovery.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

constexpr const char* kFstabFile = "/etc/fstab";

// YAML reads a JSON string as it is.
std::string yaml_text(const std::string& text) { return nlohmann::json(text).dump(); }

std::string config_text(const Record& record) {
  std::string text = fmt::format(
      "# Made by `blkcache setup`, and deleted by `blkcache remove {}`. See blkcache.yaml(5).\n"
      "backing:\n  path: {}\ncache:\n  size: {}MiB\n  mode: {}\nwriteback:\n  max_age: 30s\n",
      record.name, yaml_text(record.store()), record.cache_bytes >> 20, record.mode);
  if (!record.journal.empty())
    text += fmt::format("journal:\n  path: {}\n", yaml_text(record.journal));
  if (record.journal_bytes > 0) text += fmt::format("  size: {}MiB\n", record.journal_bytes >> 20);
  text += record.uses_ublk ? "ublk:\n  enabled: true\n" : "nbd:\n  device: auto\n";
  text += fmt::format("link: {}\n", yaml_text(record.link()));
  if (record.is_folder) text += "workers: 1\n";
  return text;
}

bool holds_files_of(const Record& record, const FstabEntry& entry) {
  const auto holds = [&](const std::string& path) { return is_within(path, entry.target); };
  return entry.target != "/" &&
         (holds(record.home) || holds(record.journal) || holds(kStateFolder));
}

}  // namespace

void say(const std::string& line) { std::cout << line << '\n' << std::flush; }

Fstab read_fstab() { return Fstab(read_whole(kFstabFile)); }

void edit_fstab(const std::function<void(Fstab&)>& edit) {
  Fstab fstab = read_fstab();
  const std::string before = fstab.text();
  edit(fstab);
  if (fstab.text() != before) write_durably(kFstabFile, fstab.text());
}

std::string requirement_of(const Record& record) {
  return "x-systemd.requires=" + unit_of(record.name);
}

void tie_to_daemon(FstabEntry& entry, const Record& record) {
  if (!entry.has_option("nofail")) {
    entry.options.emplace_back("nofail");
    // That alone would also let the mount's users start before it is there.
    if (!entry.has_option("noauto") && !entry.has_option("x-systemd.automount")) {
      entry.options.emplace_back(entry.has_option("_netdev") ? "x-systemd.before=remote-fs.target"
                                                             : "x-systemd.before=local-fs.target");
    }
  }
  entry.options.push_back(requirement_of(record));
  // The replay of a journal can outlast the default. A missing disk still fails the mount sooner.
  const auto is_timeout = [](const std::string& option) {
    return option.starts_with("x-systemd.device-timeout=");
  };
  if (std::ranges::none_of(entry.options, is_timeout))
    entry.options.emplace_back("x-systemd.device-timeout=5min");
}

void write_config(const Record& record) {
  make_folder_durably(record.home, 0700);
  if (!fs::exists(config_file(record.name)))
    write_durably(config_file(record.name), config_text(record));
}

std::optional<Settings> current_settings(const std::string& name) {
  try {
    return load_storage_settings({.file = config_file(name)});
  } catch (const ConfigError&) {
    return std::nullopt;
  }
}

bool needs_network(const Record& record) {
  return std::ranges::any_of(read_fstab().lines(), [&](const Fstab::Line& line) {
    const FstabEntry& entry = line.entry;
    return entry.has_option("_netdev") &&
           (holds_files_of(record, entry) || std::ranges::count(record.mounts, entry.target) > 0);
  });
}

void mount_what_it_stands_on(const Record& record) {
  for (const auto& [text, entry] : read_fstab().lines())
    if (holds_files_of(record, entry)) mount_at(entry.target);
}

void stop_and_recover(const Record& record) {
  stop_daemon(record.name);
  // Where the config file has been lost or spoilt, we know what it said at first.
  const std::optional<Settings> settings = current_settings(record.name);
  std::string journal = settings ? settings->journal.path : "";
  if (journal.empty()) journal = record.journal;
  const std::string store = settings ? settings->backing.path : record.store();
  recover_store(store, journal);
  if (awaits_recovery(record.store())) {
    throw std::runtime_error(
        fmt::format("a crash has left a journal for {0}, but the config names {1} (run `blkcache "
                    "journal recover --backing {0}`, and see which has your data)",
                    record.store(), store));
  }
}

void stop_for_removal(const Record& record) {
  say("Stopping the cache.");
  stop_and_recover(record);
  if (!has_daemon_failed(record.name)) return;
  say(fmt::format(
      "The cache did not stop cleanly, so {} may lack its latest writes (see `journalctl -u {}`).",
      record.path, unit_of(record.name)));
}

fs::path keep_for_user(const Record& record, const fs::path& folder, const std::string& ending) {
  fs::path kept = record.home + '.' + ending;
  for (int number = 2; fs::exists(kept); ++number)
    kept.replace_extension(ending + std::to_string(number));
  fs::permissions(folder, fs::perms::owner_all);
  rename_durably(folder, kept);
  return kept;
}

void erase_instance(const Record& record) {
  try_program({"systemctl", "reset-failed", unit_of(record.name)});
  if (record.journal_bytes > 0) remove_durably(record.journal);  // otherwise it is a device
  remove_durably(config_file(record.name));
  remove_durably(record.home);
  if (const fs::path above = fs::path(record.home).parent_path(); above != kStateFolder)
    remove_durably(above);
  delete_record(record);
}

}  // namespace blkcache::setup
