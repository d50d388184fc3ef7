#include <fmt/format.h>

#include <iostream>
#include <nlohmann/json.hpp>

#include "backends/remote/uri.hpp"
#include "config/host.hpp"
#include "config/text.hpp"
#include "config/units.hpp"
#include "tools/cli/control_client.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/journal_text.hpp"
#include "tools/cli/setup/command.hpp"
#include "tools/cli/setup/host/device_stack.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/stats_text.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;
using Json = nlohmann::json;
using Listing = nlohmann::ordered_json;

void add_problem(Listing& row, const char* health, const std::string& problem) {
  if (row["problems"].empty()) row["health"] = health;
  row["problems"].push_back(problem);
}

// Returns whether setup has finished with it, if it had a hand in it at all.
bool add_record(Listing& row, const std::string& name) {
  if (!has_record(name)) return true;
  const Record record = load_record(name);
  row["kind"] = record.is_folder ? "folder" : "device";
  row["path"] = record.path;
  if (row["mode"].is_null()) row["mode"] = record.mode;
  if (record.phase == Phase::Ready) return true;
  add_problem(row, record.is_leaving() ? "removing" : "setting_up",
              "The next boot goes on with it, as does `blkcache setup --resume`.");
  if (!record.trouble.empty()) row["problems"].push_back("It stopped because " + record.trouble);
  return false;
}

Listing traffic_of(const Json& stats) {
  const auto count = [&](const char* side, const char* what) -> std::uint64_t {
    return stats.value(side, Json::object()).value(what, std::uint64_t{0});
  };
  Listing traffic;
  for (const char* what : {"writes", "flushes", "write_bytes"}) {
    traffic["asked"][what] = count("client", what);
    traffic["done"][what] = count("device", what) + count("journal", what);
  }
  traffic["asked"]["flushes"] = count("client", "flushes") + count("client", "fua_writes");
  return traffic;
}

// Returns the stats, or null if there is no answer.
Json add_daemon(Listing& row, const std::string& name) {
  const fs::path socket = fs::path(kSystemRuntimeFolder) / name / kControlSocketName;
  try {
    Json stats =
        Json::parse(control_request(socket, "GET", "/stats", std::chrono::seconds(10)).body);
    row["mode"] = stats.at("mode").get<std::string>();
    row["traffic"] = traffic_of(stats);
    for (const std::string& alarm : alarms(stats)) add_problem(row, "failing", alarm);
    return stats;
  } catch (const std::exception& error) {
    const std::string state = daemon_state(name);
    if (state == "active") {
      add_problem(row, "unknown", fmt::format("The daemon cannot be asked: {}", error.what()));
    } else {
      add_problem(
          row, state == "failed" ? "failed" : "stopped",
          fmt::format("The daemon is not running. See `journalctl -u blkcached@{}`.", name));
    }
    return nullptr;
  }
}

void add_mounts(Listing& row, const std::string& name, const std::string& link) {
  constexpr std::uintmax_t kLeastFreePart = 20;
  for (const Mount& mount : DeviceStack(link).mounts())
    row["mounts"].push_back(mount.target.string());
  for (const FstabEntry& entry : read_fstab().entries_of(name)) {
    if (!entry.has_option("noauto") && !is_mount_point(entry.target))
      add_problem(row, "unmounted", entry.target + " is not mounted.");
  }
  if (row["kind"] != "folder" || row["mounts"].empty()) return;
  std::error_code error;
  const fs::space_info space = fs::space(row["path"].get<std::string>(), error);
  if (error) return;
  row["size_bytes"] = space.capacity;
  row["free_bytes"] = space.available;
  if (space.available < space.capacity / kLeastFreePart)
    add_problem(row, "full",
                "The image is nearly full. `blkcache setup FOLDER --size SIZE` grows it.");
}

// Returns the daemon's stats, or null.
Json fill_row(Listing& row, const std::string& name) {
  const std::optional<Settings> settings = current_settings(name);
  if (settings) {
    row["path"] = without_secrets(settings->backing.path);
    row["mode"] = to_string(settings->cache.mode);
    if (!settings->link.empty()) row["link"] = settings->link;
  }
  try {
    if (!add_record(row, name)) return nullptr;
    Json stats = add_daemon(row, name);
    if (settings) {
      add_mounts(row, name, settings->link);
    } else {
      add_problem(row, "bad_config", config_file(name).string() + " is missing or faulty.");
    }
    return stats;
  } catch (const std::exception& error) {
    add_problem(row, "unknown", error.what());
    return nullptr;
  }
}

void print_row(const Listing& row, const Json& stats) {
  const auto line = [](const char* label, const std::string& text) {
    constexpr std::size_t kMaxBytes = 1000;
    if (!text.empty()) std::cout << fmt::format("  {:<9}{}\n", label, printable(text, kMaxBytes));
  };
  const auto text_of = [&](const char* key) {
    return row[key].is_null() ? "" : row[key].get<std::string>();
  };
  std::cout << fmt::format("{}: {}\n", printable(text_of("name")), text_of("health"));
  for (const auto& problem : row["problems"]) line("!", problem);
  line("Caches", text_of("path"));
  line("Device", text_of("link"));
  line("Mounted", fmt::to_string(fmt::join(row["mounts"].get<std::vector<std::string>>(), ", ")));
  if (!row["size_bytes"].is_null())
    line("Free", format_size(row["free_bytes"]) + " of " + format_size(row["size_bytes"]));
  line("Mode", text_of("mode"));
  if (stats.is_null()) return;
  const Listing& asked = row["traffic"]["asked"];
  const Listing& done = row["traffic"]["done"];
  line("Saved", fmt::format("{} writes became {}, {} syncs became {}, and {} became {}",
                            asked["writes"].dump(), done["writes"].dump(), asked["flushes"].dump(),
                            done["flushes"].dump(), format_size(asked["write_bytes"]),
                            format_size(done["write_bytes"])));
  line("At risk", risk_text(stats));
}

}  // namespace
}  // namespace blkcache::setup

namespace blkcache {

int run_list(const ListOptions& options) {
  using namespace setup;
  Listing rows = Listing::array();
  for (const std::string& name : instance_names()) {
    Listing row{{"name", name},          {"kind", "manual"},
                {"health", "ok"},        {"problems", Listing::array()},
                {"path", nullptr},       {"link", nullptr},
                {"mode", nullptr},       {"mounts", Listing::array()},
                {"size_bytes", nullptr}, {"free_bytes", nullptr},
                {"traffic", nullptr}};
    const Json stats = fill_row(row, name);
    if (!options.json) print_row(row, stats);
    rows.push_back(std::move(row));
  }
  if (options.json) {
    std::cout << rows.dump(2, ' ', false, Listing::error_handler_t::replace) << '\n';
  } else if (rows.empty()) {
    std::cout << "There are no instances. `blkcache setup` makes one.\n";
  }
  return kExitSuccess;
}

}  // namespace blkcache
