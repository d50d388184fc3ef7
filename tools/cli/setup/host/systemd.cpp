#include "tools/cli/setup/host/systemd.hpp"

#include <fmt/core.h>

#include "tools/cli/setup/host/mounts.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/users.hpp"

namespace blkcache::setup {
namespace {

std::string as_unit_name(const std::filesystem::path& target) {
  return run_program({"systemd-escape", "--path", std::filesystem::weakly_canonical(target)});
}

std::string property_of(const std::string& unit, const std::string& name) {
  return run_program({"systemctl", "show", "--value", "--property=" + name, unit});
}

// With a limit, since a unit that is ordered after the early boot would keep a boot here for ever.
ProgramResult try_start(const std::string& unit) {
  return try_program(
      {"timeout", "--foreground", "--verbose", "--signal=KILL", "10m", "systemctl", "start", unit});
}

// systemctl only says where to look for the cause. A unit may also have been started too often.
void start_unit(const std::string& unit) {
  ProgramResult start = try_start(unit);
  if (!start.succeeded && property_of(unit, "Result") == "start-limit-hit") {
    try_program({"systemctl", "reset-failed", unit});
    start = try_start(unit);
  }
  if (start.succeeded) return;
  try_program({"journalctl", "--sync"});
  const ProgramResult log =
      try_program({"journalctl", "--quiet", "--boot", "--output=cat", "--lines=6", "--unit", unit});
  throw std::runtime_error(
      fmt::format("{} did not start:\n{}", unit, log.output.empty() ? start.errors : log.output));
}

}  // namespace

bool is_systemd_running() { return std::filesystem::exists("/run/systemd/system"); }

bool is_early_in_boot() { return property_of("sysinit.target", "ActiveState") != "active"; }

void reload_systemd() { run_program({"systemctl", "daemon-reload"}); }

std::string unit_of(const std::string& instance) { return "blkcached@" + instance + ".service"; }

std::string daemon_state(const std::string& instance) {
  return try_program({"systemctl", "is-active", unit_of(instance)}).output;
}

bool has_daemon_failed(const std::string& instance) { return daemon_state(instance) == "failed"; }

void start_daemon(const std::string& instance) { start_unit(unit_of(instance)); }

// During a boot, an ordinary stop would also cancel the start of all that needs the mount.
void stop_daemon(const std::string& instance) {
  run_program({"systemctl", "stop", "--job-mode=ignore-dependencies", unit_of(instance)});
}

void start_daemon_at_boot(const std::string& instance, bool starts) {
  run_program({"systemctl", starts ? "enable" : "disable", "--no-reload", unit_of(instance)});
}

void mount_at(const std::filesystem::path& target) {
  if (!is_mount_point(target)) start_unit(as_unit_name(target) + ".mount");
}

void let_mount_settle(const std::filesystem::path& target) {
  const std::string jobs = run_program({"systemctl", "list-jobs", "--no-legend", "--full"});
  if (jobs.empty()) return;
  const std::string name = as_unit_name(target);
  for (const std::string& unit : {name + ".mount", "systemd-growfs@" + name + ".service"})
    if (jobs.find(' ' + unit + ' ') != std::string::npos) try_start(unit);
}

void unmount_at(const std::filesystem::path& target) {
  if (!is_mount_point(target)) return;
  const ProgramResult result = try_program({"umount", "--", target});
  if (result.succeeded) return;
  wait_for_boot_if(users_of_mount(target), target);
  throw InUse(result.errors);
}

}  // namespace blkcache::setup
