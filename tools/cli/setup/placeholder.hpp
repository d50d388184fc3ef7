#pragma once

#include <filesystem>

#include "tools/cli/setup/record.hpp"

// The folder that takes a moved folder's place, and that the image is mounted on. It shows only
// when the cache has not started, and then has a note that says where the data is.
namespace blkcache::setup {

void make_placeholder(const Record& record, const std::filesystem::path& at);
// Once it is in place, so that no program takes it for an empty folder of its own and starts anew.
// Returns whether that came before any program had done so.
bool seal_placeholder(const Record& record);
// Once the image is mounted on it. Many services, and apt, refuse to run if they cannot write their
// logs, so in /var/log it gets the folders that they expect, and is not left sealed.
void open_placeholder_for_logs(const Record& record);
// Deletes it, unless files were written to it: then it is kept, and the user is told where.
void retire_placeholder(const Record& record, const std::filesystem::path& at);

}  // namespace blkcache::setup
