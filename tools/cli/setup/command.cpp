#include "tools/cli/setup/command.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>

#include <iostream>

#include "config/text.hpp"
#include "config/units.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/device_steps.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/folder_steps.hpp"
#include "tools/cli/setup/growth.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/setup/plan.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// One run at a time. The programs that we run inherit the lock, so that after a kill the next run
// also waits for those to end.
UniqueFd take_turn() {
  if (::geteuid() != 0) throw std::runtime_error("this needs root (try sudo)");
  if (!is_systemd_running()) throw std::runtime_error("this needs a running systemd");
  ::umask(022);
  UniqueFd lock(::open("/run/blkcache-setup.lock", O_RDWR | O_CREAT, 0600));
  or_throw(lock.get(), "cannot open /run/blkcache-setup.lock");
  if (::flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
    std::cerr << "blkcache: waiting for another setup or remove to end\n";
    or_throw(::flock(lock.get(), LOCK_EX), "flock");
  }
  return lock;
}

// Shows the plan, and returns whether to carry it out.
bool is_agreed(const std::string& name, const Sentences& plan, const ConsentOptions& consent) {
  say(fmt::format("The plan for the instance {}:", name));
  for (const std::string& sentence : plan) say("  - " + sentence);
  if (consent.dry_run) return false;
  if (consent.yes) return true;
  std::cerr << "Go ahead? [y/N] ";
  std::string answer;
  std::getline(std::cin, answer);
  answer = lower_case(trim_blanks(answer));
  if (answer == "y" || answer == "yes") return true;
  throw std::runtime_error("nothing was changed (answer y, or give --yes)");
}

void set_up(Record& record) {
  record.is_folder ? move_folder_in(record) : attach_device(record);
  say(
      fmt::format("{} is cached as {}. `blkcache list` shows how it does, and `blkcache remove {}` "
                  "undoes this.",
                  record.path, record.link(), record.name));
}

void take_down(Record& record) {
  record.is_folder ? move_folder_out(record) : detach_device(record);
  say(fmt::format("{} is back to being without a cache.", record.path));
}

// Runs one of the two. What keeps it from its end is noted for `blkcache list`.
void carry_out(void (*job)(Record&), Record& record) {
  const auto note = [&](const std::exception& error) {
    record.trouble = error.what();
    save_record(record);
  };
  fs::current_path("/");
  try {
    if (needs_network(record) && is_early_in_boot())
      throw std::runtime_error(
          "it needs the network (run `blkcache setup --resume` after the boot)");
    mount_what_it_stands_on(record);
    job(record);
  } catch (const InUse& users) {
    note(users);
    say(fmt::format(
        "{}.\nThe rest is done at the next boot, or if you run this again once it is free.",
        users.what()));
  } catch (const std::exception& error) {
    if (has_record(record.name) && record.phase != Phase::Ready) note(error);
    throw std::runtime_error(error.what());  // no longer a matter of usage
  }
}

// A first attempt that fails before any data has moved leaves nothing behind.
void set_up_or_undo(Record& record) {
  save_record(record);
  try {
    carry_out(set_up, record);
  } catch (const std::exception& error) {
    if (record.phase != Phase::Entering) throw;
    std::cerr << "blkcache: " << error.what() << '\n';
    carry_out(take_down, record);
    throw std::runtime_error("setup failed, and was undone");
  }
}

int resume_all() {
  int status = kExitSuccess;
  for (const std::string& name : instance_names()) {
    try {
      if (!has_record(name)) continue;
      Record record = load_record(name);
      if (record.phase == Phase::Ready) {
        save_record(record);  // it may still bear the pending name
      } else {
        carry_out(record.is_leaving() ? take_down : set_up, record);
      }
    } catch (const std::exception& error) {
      std::cerr << "blkcache: " << name << ": " << error.what() << '\n';
      status = kExitFailure;
    }
  }
  return status;
}

std::optional<Record> record_about(const fs::path& subject) {
  const auto device = device_named(subject);
  for (const Record& record : all_records()) {
    if (device ? device_named(record.path) == device : record.path == fs::canonical(subject))
      return record;
  }
  return std::nullopt;
}

void refuse_second_thoughts(const Record& record, const SetupOptions& options) {
  const auto settings = current_settings(record.name);
  const std::string mode = settings ? std::string(to_string(settings->cache.mode)) : record.mode;
  const auto differs = [](const std::optional<std::string>& asked, const std::string& path) {
    if (!asked || *asked == "off") return asked && !path.empty();
    return fs::weakly_canonical(fs::absolute(*asked)) / "" != fs::weakly_canonical(path) / "";
  };
  if (record.phase > Phase::Leaving) {
    throw UsageError(fmt::format("{} is being removed (let `blkcache remove {}` finish first)",
                                 record.path, record.name));
  }
  if (options.name.value_or(record.name) != record.name || options.mode.value_or(mode) != mode ||
      differs(options.journal, record.journal) || differs(options.mount, record.new_mount) ||
      (options.size && !record.is_folder)) {
    throw UsageError(fmt::format(
        "{} is set up already, with other choices (edit {}, or run `blkcache remove {}` first)",
        record.path, config_file(record.name).string(), record.name));
  }
}

void grow(Record& record, std::uint64_t bytes, const ConsentOptions& consent) {
  const std::uint64_t now = fs::file_size(record.image());
  if (bytes < now) {
    throw UsageError(fmt::format(
        "the image has {} and cannot shrink (remove it, and set it up again)", format_size(now)));
  }
  refuse_without_room(record.home, bytes - now, "the larger image");
  Sentences plan{"Let the filesystem of " + record.path + " fill its image."};
  if (bytes > now) {
    plan.insert(plan.begin(), fmt::format("Grow {} from {} to {}.", record.image().string(),
                                          format_size(now), format_size(bytes)));
  }
  if (is_agreed(record.name, plan, consent)) grow_folder(record, bytes);
}

void set_up_again(Record& record, const SetupOptions& options) {
  refuse_second_thoughts(record, options);
  if (record.phase != Phase::Ready) {
    if (options.size && record.phase < Phase::Mounting)
      record.image_bytes = image_size_of(*options.size);
    const std::string plan =
        record.is_leaving() ? "Call off the removal, and go on caching " : "Finish setting up ";
    if (!is_agreed(record.name, {plan + record.path + '.'}, options.consent)) return;
    if (record.is_leaving()) record.phase = record.is_folder ? Phase::Mounting : Phase::Entering;
    save_record(record);
    carry_out(set_up, record);
  } else if (options.size) {
    grow(record, image_size_of(*options.size), options.consent);
  } else {
    if (!options.consent.dry_run) save_record(record);  // it may still bear the pending name
    say(fmt::format("{} is set up already, as the instance {}.", record.path, record.name));
  }
}

void set_up_anew(const fs::path& subject, const SetupOptions& options) {
  const bool is_folder = fs::is_directory(subject);
  Record record =
      is_folder ? plan_folder(fs::canonical(subject), options) : plan_device(subject, options);
  if (!try_program({"systemctl", "cat", "blkcache-resume.service"}).succeeded)
    throw std::runtime_error("blkcache's units are missing (install the package first)");
  const Sentences plan = is_folder ? describe_folder_setup(record) : describe_device_setup(record);
  if (is_agreed(record.name, plan, options.consent)) set_up_or_undo(record);
}

}  // namespace
}  // namespace blkcache::setup

namespace blkcache {

int run_setup(const SetupOptions& options) {
  using namespace setup;
  if (options.resume) {
    if (options.subject || options.consent.dry_run)
      throw UsageError("--resume takes no path and has no plan (`blkcache list` shows its work)");
    const UniqueFd turn = take_turn();
    return resume_all();
  }
  if (!options.subject) throw UsageError("name the device or the folder to cache (see --help)");
  const std::filesystem::path subject = std::filesystem::absolute(*options.subject);
  if (!is_directory(subject) && !is_block_file(subject))
    throw UsageError(in_quotes(*options.subject) + " is neither a block device nor a folder");

  const UniqueFd turn = take_turn();
  if (std::optional<Record> record = record_about(subject)) {
    set_up_again(*record, options);
  } else {
    set_up_anew(subject, options);
  }
  return kExitSuccess;
}

int run_remove(const RemoveOptions& options) {
  using namespace setup;
  refuse_unfit_name(options.name);
  const UniqueFd turn = take_turn();
  if (!has_record(options.name)) {
    throw UsageError(
        exists(config_file(options.name))
            ? fmt::format("{} was not made by `blkcache setup` (take it out of /etc/fstab, run "
                          "`systemctl disable --now {}`, and delete its config file)",
                          options.name, unit_of(options.name))
            : fmt::format("there is no instance {} (see `blkcache list`)", options.name));
  }
  Record record = load_record(options.name);
  const Sentences plan =
      record.is_folder ? describe_folder_removal(record) : describe_device_removal(record);
  if (is_agreed(record.name, plan, options.consent)) carry_out(take_down, record);
  return kExitSuccess;
}

}  // namespace blkcache
