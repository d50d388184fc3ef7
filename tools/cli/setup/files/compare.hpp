#pragma once

#include <filesystem>
#include <string>

namespace blkcache::setup {

// Names the first thing in which a copy differs, or is empty. It compares names, kinds, contents,
// owners, modes, modification times, hard links, ACLs and extended attributes. The copy's contents
// are read from its disk, if they have been synced.
std::string first_difference(const std::filesystem::path& original,
                             const std::filesystem::path& copy);

}  // namespace blkcache::setup
