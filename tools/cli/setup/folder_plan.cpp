#include <fmt/core.h>

#include <algorithm>

#include "config/units.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/folder_steps.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/journald.hpp"
#include "tools/cli/setup/plan.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// The original is put aside by a rename, which cannot leave a mount or a subvolume.
fs::path place_for_homes(const fs::path& folder) {
  const auto is_beside = [&](const fs::path& other) {
    return mount_holding(other).target == mount_holding(folder).target &&
           status_of(other).st_dev == status_of(folder).st_dev;
  };
  const fs::path state = fs::weakly_canonical(kStateFolder);
  if (is_beside(fs::exists(state) ? state : state.parent_path())) return kStateFolder;
  fs::path top = folder.parent_path();
  while (top.has_relative_path() && is_beside(top.parent_path())) top = top.parent_path();
  return top / ".blkcache";
}

// Room to grow, but no more than half of what is free, so that the folder can also move back.
std::uint64_t choose_image_size(const TreeSurvey& folder, std::uint64_t room) {
  constexpr std::uint64_t kStep = 16 << 20;
  const std::uint64_t roomy = std::max(std::uint64_t{1} << 30, 3 * folder.bytes);
  return (std::max(least_image_bytes(folder), std::min(roomy, room / 2)) + kStep - 1) / kStep *
         kStep;
}

}  // namespace

Record plan_folder(const fs::path& folder, const SetupOptions& options) {
  if (options.mount) throw UsageError("--mount is for a device: a folder is mounted in its place");
  refuse_unfit_folder(folder);
  if (!has_program("mkfs.ext4"))
    throw std::runtime_error("mkfs.ext4 is missing (install e2fsprogs)");

  Record record{.name = choose_name(folder, options), .is_folder = true, .path = folder};
  record.home = place_for_homes(folder) / record.name;
  const TreeSurvey contents = survey_tree(folder);
  refuse_subvolume_within(contents);
  record.image_bytes = options.size ? image_size_of(*options.size)
                                    : choose_image_size(contents, room_at(record.home));
  refuse_too_small_an_image(record, contents);
  choose_cache(record, record.image_bytes, options);
  refuse_without_room(record.home, record.image_bytes + record.journal_bytes,
                      "the image, with its journal,");
  return record;
}

Sentences describe_folder_setup(const Record& record) {
  Sentences plan{
      fmt::format("Copy {}, which holds {}, into a new image of {}, {}, and verify the copy.",
                  record.path, format_size(survey_tree(record.path).bytes),
                  format_size(record.image_bytes), record.image().string()),
      describe_cache(record), describe_mode(record),
      "Add to /etc/fstab: " + folder_entry(record).to_line()};
  if (needs_journald_limit(record)) {
    plan.push_back(fmt::format("Let journald keep {} of logs, in {}.",
                               format_size(journald_limit(record)),
                               journald_limit_file(record).string()));
  }
  plan.emplace_back("Mount the image in the folder's place, and then delete the original.");
  describe_users(plan, record.path, users_of_folder(record.path, record.path));
  return plan;
}

Sentences describe_folder_removal(const Record& record) {
  Sentences plan;
  if (record.phase >= Phase::Mounting && record.phase < Phase::Erasing) {
    plan = {
        fmt::format("Copy {} out of its image, and verify the copy.", record.path),
        "Stop the cache, take its line out of /etc/fstab, and put the copy in the folder's place."};
  }
  plan.push_back(
      fmt::format("Delete the image, the journal and {}.", config_file(record.name).string()));
  if (is_mount_point(record.path)) describe_users(plan, record.path, users_of_mount(record.path));
  return plan;
}

}  // namespace blkcache::setup
