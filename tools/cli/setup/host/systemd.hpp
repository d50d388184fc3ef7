#pragma once

#include <filesystem>
#include <string>

// What setup asks of systemd. Each call returns when the work is done, and throws with the cause.
namespace blkcache::setup {

bool is_systemd_running();
// Then the rest of the boot waits for us, so we must not wait for it.
bool is_early_in_boot();
void reload_systemd();

std::string unit_of(const std::string& instance);
// As `systemctl is-active` words it.
std::string daemon_state(const std::string& instance);
// It has crashed or could not drain, which a stop does not report.
bool has_daemon_failed(const std::string& instance);
void start_daemon(const std::string& instance);
void stop_daemon(const std::string& instance);
void start_daemon_at_boot(const std::string& instance, bool starts);

// As fstab says.
void mount_at(const std::filesystem::path& target);
// During a boot, a mount may be on its way. Waits until it is there and grown, or has failed.
void let_mount_settle(const std::filesystem::path& target);
// Throws InUse if it is busy.
void unmount_at(const std::filesystem::path& target);

}  // namespace blkcache::setup
