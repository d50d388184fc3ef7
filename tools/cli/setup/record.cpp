#include "tools/cli/setup/record.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <set>

#include "tools/cli/setup/files/durable.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

constexpr int kRecordVersion = 1;
constexpr std::array<std::string_view, 7> kPhaseNames{
    "entering", "swapping_in", "mounting", "ready", "leaving", "swapping_out", "erasing"};

fs::path pending_file(const std::string& name) {
  return fs::path(kConfigFolder) / (name + ".pending");
}
fs::path settled_file(const std::string& name) {
  return fs::path(kConfigFolder) / (name + ".setup");
}

template <typename AnyRecord, typename Visit>
void for_each_field(AnyRecord& record, Visit visit) {
  visit("is_folder", record.is_folder);
  visit("path", record.path);
  visit("home", record.home);
  visit("mode", record.mode);
  visit("uses_ublk", record.uses_ublk);
  visit("cache_bytes", record.cache_bytes);
  visit("journal", record.journal);
  visit("journal_bytes", record.journal_bytes);
  visit("image_bytes", record.image_bytes);
  visit("aside_inode", record.aside_inode);
  visit("original_fingerprint", record.original_fingerprint);
  visit("boot_of_copy", record.boot_of_copy);
  visit("new_mount", record.new_mount);
  visit("mounts", record.mounts);
  visit("trouble", record.trouble);
}

Record parse_record(const std::string& name, const std::string& text) {
  auto json = nlohmann::json::parse(text);
  // The first release did not write these.
  json.emplace("original_fingerprint", 0);
  json.emplace("boot_of_copy", "");
  const auto* const phase = std::ranges::find(kPhaseNames, json.at("phase").get<std::string>());
  if (json.at("version") != kRecordVersion || phase == kPhaseNames.end())
    throw std::runtime_error("it is of a later release");
  Record record{.name = name, .phase = static_cast<Phase>(phase - kPhaseNames.begin())};
  for_each_field(record, [&](const char* key, auto& field) { json.at(key).get_to(field); });
  // A copy under another name must not lead us to delete the first one's image.
  if (fs::path(record.home).filename() != name)
    throw std::runtime_error("it is another instance's");
  return record;
}

}  // namespace

fs::path config_file(const std::string& name) { return fs::path(kConfigFolder) / (name + ".yaml"); }

std::vector<std::string> instance_names() {
  std::set<std::string> names;
  if (!fs::exists(kConfigFolder)) return {};
  for (const auto& entry : fs::directory_iterator(kConfigFolder)) {
    const fs::path ending = entry.path().extension();
    if (ending == ".yaml" || ending == ".pending" || ending == ".setup")
      names.insert(entry.path().stem());
  }
  return {names.begin(), names.end()};
}

bool has_record(const std::string& name) {
  return fs::exists(pending_file(name)) || fs::exists(settled_file(name));
}

Record load_record(const std::string& name) {
  const fs::path file = fs::exists(pending_file(name)) ? pending_file(name) : settled_file(name);
  try {
    return parse_record(name, read_whole(file));
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format("cannot use {}: {}", file.string(), error.what()));
  }
}

std::vector<Record> all_records() {
  std::vector<Record> records;
  for (const std::string& name : instance_names())
    if (has_record(name)) records.push_back(load_record(name));
  return records;
}

void save_record(const Record& record) {
  nlohmann::json json{{"version", kRecordVersion},
                      {"phase", kPhaseNames.at(static_cast<std::size_t>(record.phase))}};
  for_each_field(record, [&](const char* key, const auto& field) { json[key] = field; });
  make_folder_durably(kConfigFolder);
  write_durably(pending_file(record.name),
                json.dump(2, ' ', false, nlohmann::json::error_handler_t::replace) + '\n');
  if (record.phase == Phase::Ready)
    rename_durably(pending_file(record.name), settled_file(record.name));
}

void enter_phase(Record& record, Phase phase) {
  record.phase = phase;
  record.trouble.clear();
  save_record(record);
}

// The pending one has the last word, so it goes last.
void delete_record(const Record& record) {
  remove_durably(settled_file(record.name));
  remove_durably(pending_file(record.name));
}

}  // namespace blkcache::setup
