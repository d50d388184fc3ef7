#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <string>

#include "backends/unique_fd.hpp"

// Changes to files that a power cut cannot leave half made, and that are stable once they return.
// Each throws with the path and the cause.
namespace blkcache::setup {

// Empty if it is missing.
std::string read_whole(const std::filesystem::path& file);
// An existing file keeps its owner and mode, and a link to it stays a link.
void write_durably(const std::filesystem::path& file, const std::string& text);
void rename_durably(const std::filesystem::path& from, const std::filesystem::path& to);
// It may be missing. A folder that is not empty stays.
void remove_durably(const std::filesystem::path& path);
// With the folders above it.
void make_folder_durably(const std::filesystem::path& folder, mode_t mode = 0755);
// Each takes the other's place, in one step.
void exchange_durably(const std::filesystem::path& one, const std::filesystem::path& other);
void sync_filesystem_of(const std::filesystem::path& path);

void check_call(long result, const char* doing, const std::filesystem::path& path);
UniqueFd open_or_throw(const std::filesystem::path& path, int flags, mode_t mode = 0600);
// Of a link itself.
struct stat status_of(const std::filesystem::path& path);

}  // namespace blkcache::setup
