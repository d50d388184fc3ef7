#include "tools/cli/setup/folder_steps.hpp"

#include <fmt/core.h>

#include <csignal>
#include <fstream>

#include "tools/cli/setup/files/compare.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/files/image.hpp"
#include "tools/cli/setup/files/tree.hpp"
#include "tools/cli/setup/host/device_stack.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/setup/journald.hpp"
#include "tools/cli/setup/placeholder.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// The placeholder before the swap, and the original after it.
fs::path aside_going_in(const Record& record) { return fs::path(record.home) / "original"; }
// The copy before the swap, and the placeholder after it.
fs::path aside_going_out(const Record& record) { return fs::path(record.home) / "copy"; }

// While the folder is out of its place, Ctrl-C and a lost terminal have to wait.
class Uninterrupted {
 public:
  Uninterrupted() {
    sigset_t held;
    ::sigemptyset(&held);
    for (const int number : {SIGINT, SIGHUP, SIGTERM, SIGPIPE}) ::sigaddset(&held, number);
    ::pthread_sigmask(SIG_BLOCK, &held, &before_);
  }
  Uninterrupted(const Uninterrupted&) = delete;
  ~Uninterrupted() { ::pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

// The inode tells a later run whether the exchange took place.
void swap_with(const fs::path& aside, Record& record, Phase swapping) {
  record.aside_inode = status_of(aside).st_ino;
  enter_phase(record, swapping);
  exchange_durably(record.path, aside);
}

bool was_swapped(const fs::path& aside, const Record& record) {
  return status_of(aside).st_ino != record.aside_inode;
}

void insist_on_equal(const fs::path& original, const fs::path& copy) {
  if (const std::string difference = first_difference(original, copy); !difference.empty())
    throw std::runtime_error("the copy is not right: " + difference);
}

void wait_for_boot_if_changed(const fs::path& folder, const TreeSurvey& before,
                              const Record& record) {
  if (survey_tree(folder).fingerprint != before.fingerprint)
    throw InUse(record.path + " was written to while it was being copied");
}

void fill_image(const Record& record, const TreeSurvey& original) {
  say(fmt::format("Copying {} into {}.", record.path, record.image().string()));
  remove_durably(record.image());
  refuse_without_room(record.home, record.image_bytes, "the image");
  try {
    make_image(record.image(), record.image_bytes, original.files);
    {
      const ImageMount image(record.image(), ImageMount::Access::Write);
      fs::remove(image.root() / "lost+found");
      copy_tree(record.path, image.root());
    }
    say("Verifying the copy.");
    insist_on_equal(record.path, ImageMount(record.image(), ImageMount::Access::Read).root());
  } catch (const std::exception&) {
    remove_durably(record.image());
    wait_for_boot_if_changed(record.path, original, record);
    throw;
  }
}

// All that takes long or is likely to fail, while the folder is still in its place.
TreeSurvey prepare_move_in(const Record& record) {
  write_journald_limit(record);  // journald starts before a boot reaches us
  wait_for_boot_if(users_of_folder(record.path, record.path), record.path);
  refuse_entangled_folder(record.path, record.name);  // the plan may be from before a boot
  TreeSurvey original = survey_tree(record.path);
  refuse_subvolume_within(original);
  refuse_too_small_an_image(record, original);
  if (fs::exists(config_file(record.name))) stop_and_recover(record);
  write_config(record);
  fill_image(record, original);
  say("Starting the cache.");
  start_daemon(record.name);
  retire_placeholder(record, aside_going_in(record));
  make_placeholder(record, aside_going_in(record));
  return original;
}

void take_back_swap_in(Record& record) {
  if (was_swapped(aside_going_in(record), record)) {
    set_immutable(record.path, false);
    exchange_durably(record.path, aside_going_in(record));
  }
  sync_filesystem_of(record.home);  // an earlier run may have been killed before its sync
  enter_phase(record, Phase::Entering);
}

// Once the original is aside, nobody can come to it any more. So if it has no users then, and has
// not changed, the image has all that was ever written to it.
void swap_in(Record& record, const TreeSurvey& copied) {
  const fs::path aside = aside_going_in(record);
  try {
    swap_with(aside, record, Phase::SwappingIn);
    if (!seal_placeholder(record))
      throw InUse(record.path + " was written to while it was being moved");
    wait_for_boot_if(users_of_folder(aside, record.path), record.path);
    wait_for_boot_if_changed(aside, copied, record);
  } catch (const std::exception&) {
    take_back_swap_in(record);
    throw;
  }
  record.original_fingerprint = copied.fingerprint;
  enter_phase(record, Phase::Mounting);
}

void mount_image(const Record& record) {
  say(fmt::format("Mounting {}.", record.path));
  edit_fstab([&](Fstab& fstab) { fstab.apply(record.name, {.entry = folder_entry(record)}); });
  reload_systemd();
  start_daemon(record.name);
  mount_at(record.path);
}

std::string this_boot() {
  std::string id;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
  return id;
}

// Deletes it, unless somebody whom we could not see has written to it since the swap.
void retire_original(Record& record) {
  const fs::path original = aside_going_in(record);
  if (record.original_fingerprint != 0) {
    if (fs::exists(original) && survey_tree(original).fingerprint != record.original_fingerprint) {
      say(fmt::format(
          "The original of {} was written to after it had been copied, and is kept in {}.",
          record.path, keep_for_user(record, original, "original").string()));
    }
    record.original_fingerprint = 0;
    save_record(record);
  }
  delete_tree(original);
}

// Deletes it, unless the cache that it was read from may not have stopped cleanly.
void retire_copy(Record& record) {
  const fs::path copy = aside_going_out(record);
  if (!record.boot_of_copy.empty()) {
    if (fs::exists(copy) &&
        (record.boot_of_copy != this_boot() || has_daemon_failed(record.name))) {
      say(
          fmt::format("A copy of {} from before the cache stopped may be newer than the image, and "
                      "is kept in {}.",
                      record.path, keep_for_user(record, copy, "copy").string()));
    }
    record.boot_of_copy.clear();
    save_record(record);
  }
  delete_tree(copy);
}

// Returns the fingerprint of what was copied.
std::uint64_t copy_out(const fs::path& from, Record& record) {
  say(fmt::format("Copying {} out of its image.", record.path));
  const fs::path copy = aside_going_out(record);
  retire_copy(record);
  const TreeSurvey survey = survey_tree(from);
  refuse_without_room(record.home, survey.bytes, "a copy of " + record.path);
  try {
    copy_tree(from, copy);
    say("Verifying the copy.");
    insist_on_equal(from, copy);
  } catch (const std::exception&) {
    delete_tree(copy);
    wait_for_boot_if_changed(from, survey, record);
    throw;
  }
  return survey.fingerprint;
}

// The user may have moved the image, and told the config file.
fs::path current_image(const Record& record) {
  const std::optional<Settings> settings = current_settings(record.name);
  return settings ? fs::path(settings->backing.path) : record.image();
}

// With the cache stopped, the image cannot change any more. It needs no daemon from here on.
void swap_out(Record& record, std::optional<std::uint64_t> copied) {
  stop_for_removal(record);
  edit_fstab([&](Fstab& fstab) { fstab.undo(record.name); });
  reload_systemd();
  const ImageMount image(current_image(record), ImageMount::Access::Read);
  if (copied != survey_tree(image.root()).fingerprint) copy_out(image.root(), record);
  record.boot_of_copy.clear();
  retire_original(record);  // left if setup was not finished
  set_immutable(record.path, false);
  swap_with(aside_going_out(record), record, Phase::SwappingOut);
  enter_phase(record, Phase::Erasing);
}

void bring_data_back(Record& record) {
  std::optional<std::uint64_t> copied;
  let_mount_settle(record.path);
  if (is_mount_point(record.path) && daemon_state(record.name) == "active") {
    wait_for_boot_if(users_of_mount(record.path), record.path);
    copied = copy_out(record.path, record);
    record.boot_of_copy = this_boot();
    save_record(record);
  }
  const Uninterrupted uninterrupted;
  try {
    DeviceStack(record.link()).release();
  } catch (const InUse&) {
    retire_copy(record);
    throw;
  }
  unmount_at(record.path);  // the mount of a daemon that has crashed
  try {
    swap_out(record, copied);
  } catch (const std::exception& error) {
    if (record.phase == Phase::Erasing) throw;
    if (record.phase == Phase::SwappingOut && was_swapped(aside_going_out(record), record)) throw;
    say(fmt::format("That failed, so the folder stays in its image: {}", error.what()));
    enter_phase(record, Phase::Leaving);
    retire_copy(record);
    mount_image(record);
    throw;
  }
}

}  // namespace

FstabEntry folder_entry(const Record& record) {
  FstabEntry entry{
      .source = record.link(), .target = record.path, .type = "ext4", .options = {}, .pass = "2"};
  const std::string inherited = ',' + mount_holding(record.home).options + ',';
  for (const std::string option : {"nosuid", "nodev", "noexec", "noatime"})
    if (inherited.find(',' + option + ',') != std::string::npos) entry.options.push_back(option);
  if (needs_network(record)) entry.options.emplace_back("_netdev");
  tie_to_daemon(entry, record);
  // A trim would give away the image's reserved room.
  entry.options.insert(entry.options.end(), {"x-systemd.growfs", "X-fstrim.notrim"});
  return entry;
}

void move_folder_in(Record& record) {
  if (record.phase == Phase::SwappingIn) take_back_swap_in(record);
  retire_copy(record);  // left if a removal was called off
  std::optional<TreeSurvey> copied;
  if (record.phase == Phase::Entering) copied = prepare_move_in(record);
  {
    const Uninterrupted uninterrupted;
    if (copied) swap_in(record, *copied);
    mount_image(record);
  }
  open_placeholder_for_logs(record);
  say("Deleting the original.");
  retire_original(record);
  sync_filesystem_of(record.home);
  enter_phase(record, Phase::Ready);
}

void move_folder_out(Record& record) {
  if (record.phase == Phase::SwappingIn) take_back_swap_in(record);
  if (record.phase == Phase::SwappingOut && was_swapped(aside_going_out(record), record)) {
    sync_filesystem_of(record.home);  // the run that swapped may not have got to that
    enter_phase(record, Phase::Erasing);
  }
  if (record.phase == Phase::Entering) enter_phase(record, Phase::Erasing);
  if (record.phase != Phase::Erasing) {
    enter_phase(record, Phase::Leaving);
    bring_data_back(record);
  }
  say("Deleting the image and the config.");
  if (fs::exists(record.image())) stop_and_recover(record);
  retire_placeholder(record, aside_going_in(record));
  retire_placeholder(record, aside_going_out(record));
  remove_durably(record.image());
  remove_journald_limit(record);
  erase_instance(record);
}

}  // namespace blkcache::setup
