#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/device_model.hpp"
#include "policies/registry.hpp"

namespace blkcache {

enum class Mode : std::uint8_t { WriteBack, WriteThrough, WriteAround, Unsafe, Deferred };
std::string_view to_string(Mode mode);

// A Unix socket if `path` is set, otherwise TCP.
struct Address {
  std::string path;
  std::string host;  // numeric, without brackets
  std::uint16_t port = 0;

  bool is_unix() const { return !path.empty(); }
  bool operator==(const Address&) const = default;
};
std::string to_string(const Address& address);

// What the store is, and so what its reads and writes cost.
struct StoreKind {
  std::string name = "ssd";  // of a preset, or the path of a file from `blkcache probe`
  std::string evidence;      // how it was found; empty if it was not looked for
  DeviceModel costs = DeviceModel::load("ssd");
};

struct BackingSettings {
  std::string path;
  std::optional<std::uint64_t> size_bytes;  // only to create a missing file
  bool read_only = false;
  std::chrono::milliseconds reconnect_wait = std::chrono::seconds(10);  // for an NBD URI
  // How long the store may answer nothing before it is given up on. None: for ever.
  std::optional<std::chrono::milliseconds> timeout = std::chrono::seconds(60);
  std::optional<std::uint32_t> sector_bytes;  // for kernel devices; none: found out
  std::string kind_given;                     // empty: auto
  StoreKind kind;
};

struct CacheSettings {
  std::uint64_t size_bytes = std::uint64_t{256} << 20;
  std::uint32_t block_size = 4096;
  PolicySpec policy = make_policy_spec("auto");
  Mode mode = Mode::WriteBack;
  std::uint64_t readahead_bytes = std::uint64_t{1} << 20;  // 0: off
  std::uint64_t sequential_cutoff_bytes = 0;               // 0: off
  bool sets_write_cost = false;                            // whether the user gave `auto` one
  bool shadows = true;
  std::string warm_file;  // empty: none
};

// Cluster and Evict write a dirty victim with its whole erase block, or alone. Under Benefit no
// dirty block is evicted, and the erase blocks that are most worth it are cleaned to make room.
enum class WriteOrder : std::uint8_t { Cluster, Evict, Benefit };
std::string_view to_string(WriteOrder order);

inline constexpr std::uint64_t kMaxEraseBlockBytes = 1 << 30;

// These defaults are for an SSD; see store_defaults.hpp.
struct WriteBackSettings {
  WriteOrder order = WriteOrder::Cluster;
  std::uint64_t erase_block_bytes = std::uint64_t{4} << 20;
  std::optional<std::chrono::milliseconds> max_age = std::chrono::seconds(30);  // none: off
  double dirty_limit = 0.5;  // share of the cache, 0 to 1
};

inline constexpr std::uint64_t kMinFlashTierBytes = 1 << 20;

struct FlashTierSettings {
  std::string path;                         // empty: no tier
  std::optional<std::uint64_t> size_bytes;  // with its label; none: all of the file or device
  PolicySpec policy = make_policy_spec("larc");
  bool overwrite = false;  // even what has no label of ours
};

inline constexpr std::uint64_t kMinJournalBytes = 1 << 20;
inline constexpr std::uint64_t kMaxJournalBytes = std::uint64_t{64} << 30;
inline constexpr std::uint64_t kDefaultJournalBytes = 256 << 20;

struct JournalSettings {
  std::string path;                         // empty: no journal
  std::optional<std::uint64_t> size_bytes;  // none: all of it, or the default for a missing file
  bool overwrite = false;                   // even what has no label of ours

  bool is_on() const { return !path.empty(); }
};

// Paths of PEM files.
struct TlsSettings {
  std::string certificate;  // empty: no TLS
  std::string key;
  std::string ca;  // empty: clients need no certificate
};

struct NbdSettings {
  TlsSettings tls;
  bool insecure = false;    // allows unauthenticated clients from beyond loopback
  std::string export_name;  // served beside the empty name
  std::vector<Address> listen;
  bool attach = false;                        // whether to attach the kernel's client
  std::optional<std::uint32_t> device_index;  // the N of /dev/nbdN; none: any free one
};

struct UblkSettings {
  bool enabled = false;
  std::optional<std::uint32_t> id;  // none: any free one
};

struct ControlSettings {
  std::string socket;
  std::optional<Address> metrics;
};

// Valid and complete: defaults are filled in and paths are absolute.
struct Settings {
  BackingSettings backing;
  CacheSettings cache;
  WriteBackSettings writeback;
  FlashTierSettings flash_tier;
  JournalSettings journal;
  NbdSettings nbd;
  UblkSettings ublk;
  std::string link;  // empty: none
  ControlSettings control;
  unsigned workers = 1;
  std::string log_level = "info";  // a name that spdlog knows

  bool has_kernel_device() const { return nbd.attach || ublk.enabled; }
};

}  // namespace blkcache
