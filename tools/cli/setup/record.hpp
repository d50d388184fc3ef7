#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

// What setup remembers of an instance, beside its config file. The record is NAME.pending while
// there is work to do, which makes a boot go on with it, and NAME.setup otherwise.
namespace blkcache::setup {

inline constexpr const char* kConfigFolder = "/etc/blkcache";
inline constexpr const char* kStateFolder = "/var/lib/blkcache";

// The work of each phase can be cut off anywhere, and done again from its start.
enum class Phase : std::uint8_t {
  Entering,    // the data is where it always was
  SwappingIn,  // of a folder: the original is in its place, or has just been put aside
  Mounting,    // of a folder: from here on the image has the data
  Ready,
  Leaving,      // the data is in the image, or on the device and in its journal
  SwappingOut,  // of a folder: a verified copy is aside, or has just been put in its place
  Erasing,      // the data is back, and nothing that is left of ours has any
};

struct Record {
  std::string name;
  bool is_folder = false;
  Phase phase = Phase::Entering;
  std::string path;  // the folder, or the device by a lasting name
  std::string home;  // a private folder, which for a folder is in the same filesystem

  // What the config file starts out with.
  std::string mode;
  bool uses_ublk = false;
  std::uint64_t cache_bytes = 0;
  std::string journal;  // empty: none
  std::uint64_t journal_bytes = 0;

  std::uint64_t image_bytes = 0;
  std::uint64_t aside_inode = 0;           // while swapping: of what was aside before the swap
  std::uint64_t original_fingerprint = 0;  // as it was copied; 0 once its deletion has begun
  std::string boot_of_copy;                // set while a verified copy of the live mount is aside

  std::string new_mount;            // where the user asked for the device to be mounted
  std::vector<std::string> mounts;  // to bring back after the switch

  std::string trouble;  // why the last attempt stopped

  bool is_leaving() const { return phase > Phase::Ready; }
  std::filesystem::path image() const { return std::filesystem::path(home) / "image"; }
  std::string store() const { return is_folder ? image().string() : path; }
  std::string link() const { return "/dev/blkcache/" + name; }
};

std::filesystem::path config_file(const std::string& name);
// Of all that have a config file or a record, sorted.
std::vector<std::string> instance_names();

bool has_record(const std::string& name);
Record load_record(const std::string& name);
std::vector<Record> all_records();
void save_record(const Record& record);
// Saves it too.
void enter_phase(Record& record, Phase phase);
void delete_record(const Record& record);

}  // namespace blkcache::setup
