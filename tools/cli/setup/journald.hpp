#pragma once

#include <cstdint>
#include <filesystem>

#include "tools/cli/setup/record.hpp"

// journald deletes its oldest logs once they take a tenth of their filesystem. In an image that is
// far less than it was, so setup gives it a limit that suits the image.
namespace blkcache::setup {

// Whether the folder has journald's files, and the administrator has set no limit.
bool needs_journald_limit(const Record& record);
std::uint64_t journald_limit(const Record& record);
std::filesystem::path journald_limit_file(const Record& record);

// If it is needed. It holds from journald's next start.
void write_journald_limit(const Record& record);
void remove_journald_limit(const Record& record);

}  // namespace blkcache::setup
