#include "tools/cli/setup/journald.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <sstream>

#include "config/text.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/mounts.hpp"
#include "tools/cli/setup/host/program.hpp"

namespace blkcache::setup {

bool needs_journald_limit(const Record& record) {
  if (!is_within("/var/log/journal", record.path)) return false;
  if (std::filesystem::exists(journald_limit_file(record))) return true;
  std::istringstream settings(
      try_program({"systemd-analyze", "cat-config", "systemd/journald.conf"}).output);
  for (std::string line; std::getline(settings, line);)
    if (trim_blanks(line).starts_with("SystemMaxUse")) return false;
  return true;
}

std::uint64_t journald_limit(const Record& record) {
  constexpr std::uint64_t kJournaldsOwnCap = std::uint64_t{4} << 30;
  return std::min(record.image_bytes / 2, kJournaldsOwnCap);
}

std::filesystem::path journald_limit_file(const Record& record) {
  return fmt::format("/etc/systemd/journald.conf.d/00-blkcache-{}.conf", record.name);
}

void write_journald_limit(const Record& record) {
  if (!needs_journald_limit(record)) return;
  make_folder_durably(journald_limit_file(record).parent_path());
  write_durably(journald_limit_file(record),
                fmt::format("# Made by `blkcache setup`: half of the image that holds the logs.\n"
                            "[Journal]\nSystemMaxUse={}M\n",
                            journald_limit(record) >> 20));
}

void remove_journald_limit(const Record& record) {
  if (!std::filesystem::exists(journald_limit_file(record))) return;
  remove_durably(journald_limit_file(record));
  remove_durably(journald_limit_file(record).parent_path());
}

}  // namespace blkcache::setup
