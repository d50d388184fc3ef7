#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

// What the daemon reports, as plain values. Counters never reset.
namespace blkcache {

struct LatencySummary {
  std::uint64_t count = 0;
  double sum_us = 0;
  double p50_us = 0;
  double p99_us = 0;
  double p999_us = 0;
  double max_us = 0;
};

struct PolicyStats {
  std::string name;
  std::string active;  // the same, or the candidate that `auto` follows
  std::map<std::string, double> params;
  std::map<std::string, double> state;  // the mean over shards
  std::uint64_t switches = 0;           // by `auto`
};

// Counted in blocks.
struct CacheStats {
  std::uint64_t size_bytes = 0;
  std::uint64_t block_size = 0;
  std::uint64_t shards = 0;
  std::uint64_t used_blocks = 0;
  std::uint64_t dirty_blocks = 0;
  std::uint64_t read_hits = 0;
  std::uint64_t read_misses = 0;
  std::uint64_t write_hits = 0;
  std::uint64_t write_misses = 0;
  std::uint64_t admissions = 0;
  std::uint64_t evictions = 0;
  std::uint64_t writes_absorbed = 0;  // overwrote a dirty block, and so saved the store a write
};

// Counted in blocks. None of them is a miss; a block that was used is one hit.
struct ReadAheadStats {
  std::uint64_t blocks = 0;
  std::uint64_t used = 0;
  std::uint64_t unused = 0;  // dropped before anyone asked for it
};

// Counted in requests. WRITE_ZEROES is counted in `zeroes` alone.
struct TrafficStats {
  std::uint64_t reads = 0;
  std::uint64_t writes = 0;
  std::uint64_t flushes = 0;
  std::uint64_t trims = 0;
  std::uint64_t zeroes = 0;
  std::uint64_t read_bytes = 0;
  std::uint64_t write_bytes = 0;
  std::uint64_t errors = 0;
};

struct ClientStats : TrafficStats {
  std::uint64_t fua_writes = 0;  // changes of any kind that asked to be made stable
};

struct DeviceStats : TrafficStats {
  std::uint64_t nonsequential_writes = 0;
  std::uint64_t erase_block_switches = 0;
  std::uint64_t in_flight = 0;
  std::uint64_t answers = 0;  // to operations of every kind, failures too
};

enum class StoreState : std::uint8_t {
  Ok,
  Moved,        // a file under another name; it works as before
  Stalled,      // it has answered nothing for backing.timeout
  Unreachable,  // a server that may come back
  Gone,         // for good
};

struct BackingStats {
  StoreState state = StoreState::Ok;
  std::string cause;  // unless it is Ok
  std::uint64_t size_bytes = 0;
  std::string kind;
};

struct WriteBackStats {
  bool failing = false;    // the last attempt to write or sync dirty data failed
  bool data_lost = false;  // a failed sync covered data no longer cached; every FLUSH now fails
  double oldest_dirty_seconds = 0;
  std::optional<double> max_age_seconds;
  std::string order;
  double dirty_limit = 0;  // as a share of the cache
};

struct WarmStats {
  bool loading = false;
  std::uint64_t blocks = 0;  // brought in from the warm file's list
};

enum class TierState : std::uint8_t { None, On, Failed };

// Counted in blocks, but for errors and store reads, which are operations.
struct TierStats {
  TierState state = TierState::None;
  std::string policy;
  std::uint64_t size_bytes = 0;
  std::uint64_t used_blocks = 0;
  std::uint64_t hits = 0;
  std::uint64_t misses = 0;
  std::uint64_t admissions = 0;
  std::uint64_t updates = 0;  // copies written anew because their block was
  std::uint64_t evictions = 0;
  std::uint64_t dropped_fills = 0;
  std::uint64_t write_bytes = 0;
  std::uint64_t checksum_errors = 0;
  std::uint64_t io_errors = 0;
  std::uint64_t store_reads = 0;
  std::uint64_t store_read_bytes = 0;
};

enum class JournalState : std::uint8_t { None, On, Failed };

struct JournalStats {
  JournalState state = JournalState::None;
  std::uint64_t size_bytes = 0;
  std::uint64_t used_bytes = 0;
  std::uint64_t commits = 0;
  std::uint64_t applied_blocks = 0;
  std::uint64_t logged_bytes = 0;    // before compression
  std::uint64_t streamed_bytes = 0;  // that went past it
  bool apply_failing = false;        // the last attempt to empty it into the store failed
  // In mode deferred: flushes and FUA that were answered from RAM, and what a power cut would take.
  std::uint64_t flushes_deferred = 0;
  std::uint64_t flushes_at_risk = 0;
  double seconds_at_risk = 0;
  DeviceStats device;  // operations on the journal's own file or device
};

struct LatencyStats {
  LatencySummary read;
  LatencySummary write;
  LatencySummary flush;
  LatencySummary device_read;
  LatencySummary device_write;
};

struct Stats {
  double uptime_seconds = 0;
  std::string mode;
  BackingStats backing;
  PolicyStats policy;
  CacheStats cache;
  ReadAheadStats readahead;
  ClientStats client;
  DeviceStats device;
  WriteBackStats writeback;
  WarmStats warm;
  TierStats tier;
  JournalStats journal;
  LatencyStats latency;
  std::uint64_t trace_dropped = 0;  // requests that a capture missed
};

}  // namespace blkcache
