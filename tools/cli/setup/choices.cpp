#include <fmt/core.h>

#include <algorithm>
#include <cctype>

#include "backends/file/whereabouts.hpp"
#include "config/host.hpp"
#include "config/units.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/plan.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kMebibyte = 1 << 20;

std::uint64_t whole_mebibytes(std::uint64_t bytes, std::uint64_t least, std::uint64_t most) {
  return std::clamp(bytes / kMebibyte, least, most) * kMebibyte;
}

// modprobe also succeeds for a module that the administrator has replaced with a command.
bool has_driver(const std::string& module) {
  if (fs::exists("/sys/module/" + module)) return true;
  const std::string steps = try_program({"modprobe", "--show-depends", module}).output;
  return steps.starts_with("builtin") || steps.find('/' + module + ".ko") != std::string::npos;
}

bool choose_ublk() {
  const bool lacks_io_uring = read_whole("/proc/sys/kernel/io_uring_disabled").starts_with('2');
  if (!lacks_io_uring && has_driver("ublk_drv")) return true;
  if (has_driver("nbd")) return false;
  throw std::runtime_error(
      "this kernel has neither ublk_drv nor nbd, so it cannot mount a cached disk (after an update "
      "of the kernel, reboot first)");
}

bool is_on_a_card(dev_t device) { return BlockDevice(device).node().starts_with("/dev/mmcblk"); }

// A journal on the system's SD card would send it all the writes of a sturdier disk.
bool home_suits_a_journal(const Record& record) {
  if (record.is_folder) return true;
  const Mount mount = mount_holding(record.home);
  return mount.type != "overlay" && !is_in_ram(mount.target) &&
         (is_on_a_card(device_named(record.path).value()) ||
          !is_on_a_card(device_named(mount.source).value_or(status_of(mount.target).st_dev)));
}

void choose_journal(Record& record, std::uint64_t store_bytes, const SetupOptions& options) {
  if (!options.journal) {
    if (home_suits_a_journal(record)) record.journal = fs::path(record.home) / "journal";
  } else if (*options.journal != "off") {
    const auto device = device_named(fs::absolute(*options.journal));
    record.journal = device ? lasting_name(BlockDevice(*device), *options.journal)
                            : fs::weakly_canonical(fs::absolute(*options.journal)).string();
    refuse_unfit_journal(record);
    if (device) return;
  }
  if (record.journal.empty()) return;
  record.journal_bytes =
      whole_mebibytes(std::min(store_bytes / 16, room_at(record.journal) / 8), 16, 256);
  refuse_without_room(record.journal, record.journal_bytes, "the journal");
}

}  // namespace

std::string choose_name(const std::string& subject, const SetupOptions& options) {
  const auto is_taken = [](const std::string& name) {
    return has_record(name) || fs::exists(config_file(name));
  };
  if (options.name) {
    refuse_unfit_name(*options.name);
    if (!is_taken(*options.name)) return *options.name;
    throw UsageError(
        fmt::format("there is an instance {} already (see `blkcache list`)", *options.name));
  }
  constexpr std::size_t kMaxStemBytes = 40;
  std::string stem;
  for (const char c : subject.substr(subject.size() - std::min(subject.size(), kMaxStemBytes))) {
    if (std::isalnum(static_cast<unsigned char>(c)) != 0) {
      stem += c;
    } else if (!stem.empty() && !stem.ends_with('-')) {
      stem += '-';
    }
  }
  if (stem.ends_with('-')) stem.pop_back();
  if (stem.empty()) stem = "cache";
  std::string name = stem;
  for (int number = 2; is_taken(name); ++number) name = fmt::format("{}-{}", stem, number);
  return name;
}

void choose_cache(Record& record, std::uint64_t store_bytes, const SetupOptions& options) {
  refuse_unfit_text(record.home);
  if (fs::exists(fs::symlink_status(record.home))) {
    throw UsageError(fmt::format(
        "{} exists, and may hold data (move it away, or give another --name)", record.home));
  }
  record.mode = options.mode.value_or("writeback");
  record.uses_ublk = choose_ublk();
  // The page cache serves most reads, so this has only to hold what is being written.
  record.cache_bytes =
      whole_mebibytes(std::min(machine_memory().bytes / 16, store_bytes / 8), 8, 1024);
  choose_journal(record, store_bytes, options);
  if (record.mode == "deferred" && record.journal.empty())
    throw UsageError("mode deferred needs a journal (name a place for it with --journal PATH)");
}

std::string describe_cache(const Record& record) {
  std::string journal = "no journal (--journal PATH adds one)";
  if (record.journal_bytes > 0) {
    journal =
        fmt::format("a journal of {} in {}", format_size(record.journal_bytes), record.journal);
  } else if (!record.journal.empty()) {
    journal = "a journal on " + record.journal;
  }
  return fmt::format("Write {}, for a cache of {} that is served through {}, with {}.",
                     config_file(record.name).string(), format_size(record.cache_bytes),
                     record.uses_ublk ? "ublk" : "NBD", journal);
}

std::string describe_mode(const Record& record) {
  if (record.mode == "deferred") {
    return "Use mode deferred: it saves most writes and syncs, but a power cut takes back the last "
           "30 s, even what was synced.";
  }
  return fmt::format(
      "Use mode {}, in which what was synced is safe. --mode deferred would save most writes and "
      "syncs, but a power cut would take back the last 30 s.",
      record.mode);
}

void describe_users(Sentences& plan, const std::string& path, const std::string& users) {
  if (!users.empty())
    plan.push_back(fmt::format("Do this at the next boot, since {} is in use by {}.", path, users));
}

std::uint64_t image_size_of(const std::string& text) {
  try {
    return parse_size(text) / kMebibyte * kMebibyte;
  } catch (const ValueError& error) {
    throw UsageError(std::string("--size: ") + error.what());
  }
}

}  // namespace blkcache::setup
