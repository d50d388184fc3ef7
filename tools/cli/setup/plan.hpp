#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "tools/cli/setup/command.hpp"
#include "tools/cli/setup/record.hpp"

// Decides what is to be done, and words it for the user. Nothing here changes the machine.
namespace blkcache::setup {

using Sentences = std::vector<std::string>;

Record plan_folder(const std::filesystem::path& folder, const SetupOptions& options);
Sentences describe_folder_setup(const Record& record);
Sentences describe_folder_removal(const Record& record);

Record plan_device(const std::filesystem::path& device, const SetupOptions& options);
Sentences describe_device_setup(const Record& record);
Sentences describe_device_removal(const Record& record);

// What both kinds share.

// --name, or an unused one that is made of `subject`.
std::string choose_name(const std::string& subject, const SetupOptions& options);
// The mode, the front end, the cache's size and the journal, for a store of that size.
void choose_cache(Record& record, std::uint64_t store_bytes, const SetupOptions& options);
std::string describe_cache(const Record& record);
std::string describe_mode(const Record& record);
// Adds that the work waits for a boot, if there are users.
void describe_users(Sentences& plan, const std::string& path, const std::string& users);

// --size, in whole MiB.
std::uint64_t image_size_of(const std::string& text);

}  // namespace blkcache::setup
