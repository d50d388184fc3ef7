#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

// A folder with all that is in it. Links are never followed.
namespace blkcache::setup {

struct TreeSurvey {
  std::uint64_t files = 0;  // of every kind
  std::uint64_t bytes = 0;  // that they would take in blocks of 4 KiB
  // Differs after any change to the tree, and not after a move of it or another mount.
  std::uint64_t fingerprint = 0;
  std::filesystem::path foreign_folder;  // one that is a subvolume or a mount, if there is any
};
TreeSurvey survey_tree(const std::filesystem::path& folder);

// Makes the folder `to`, which is empty or missing, equal to `from`, and stable.
void copy_tree(const std::filesystem::path& from, const std::filesystem::path& to);
// Gives the existing `to` the folders of `from`, with their owners and modes, and no files.
void copy_folders_alone(const std::filesystem::path& from, const std::filesystem::path& to);
// It may be missing. Deletes immutable files too, and nothing in another filesystem.
void delete_tree(const std::filesystem::path& folder);

// Where the filesystem has that flag. It also keeps root from making files in a folder.
void set_immutable(const std::filesystem::path& path, bool is_immutable);

// Sorted.
std::vector<std::string> names_in(const std::filesystem::path& folder);

}  // namespace blkcache::setup
