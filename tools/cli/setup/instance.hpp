#pragma once

#include <functional>
#include <optional>
#include <string>

#include "config/settings.hpp"
#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/record.hpp"

// The steps that folders and devices share. Each can be done twice, and throws with the cause.
namespace blkcache::setup {

// Tells the user what is being done.
void say(const std::string& line);

Fstab read_fstab();
void edit_fstab(const std::function<void(Fstab&)>& edit);
// The option that ties an fstab line to the instance's daemon.
std::string requirement_of(const Record& record);
// Makes a mount wait for the daemon, and the boot go on without the mount if it must.
void tie_to_daemon(FstabEntry& entry, const Record& record);

// Also makes the home. A config file that is there already is kept.
void write_config(const Record& record);
// As the config file has them now. None if it is missing or faulty.
std::optional<Settings> current_settings(const std::string& name);

// Whether fstab says so of its mounts, or of those that hold its files.
bool needs_network(const Record& record);
// Mounts the filesystems that hold the instance's files, which a boot may not have reached yet.
void mount_what_it_stands_on(const Record& record);
// Afterwards the store holds everything by itself, even if the daemon had crashed.
void stop_and_recover(const Record& record);
// The same, and tells the user if the daemon had crashed or could not drain.
void stop_for_removal(const Record& record);
// Moves a folder out of the home, to NAME.`ending` beside it, where nothing of ours deletes it.
std::filesystem::path keep_for_user(const Record& record, const std::filesystem::path& folder,
                                    const std::string& ending);
// The journal, the config, the home and at last the record.
void erase_instance(const Record& record);

}  // namespace blkcache::setup
