#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "daemon/order/write_meter.hpp"
#include "daemon/order/write_planner.hpp"
#include "policies/cache_model.hpp"
#include "tools/lab/trace/request.hpp"

namespace blkcache {

// The longest read or write that the cache sends to the device.
inline constexpr std::uint64_t kMaxDeviceBlocks = kMaxWriteBytes / kTraceBlockBytes;

struct WriteCounts : WriteMeter {
  std::uint64_t writes = 0;
  std::uint64_t blocks = 0;

  void add(BlockRange written, std::uint64_t blocks_per_erase_block) {
    ++writes;
    blocks += written.size();
    record(written.first, written.size(), blocks_per_erase_block);
  }
};

// Writes what the daemon's planner chooses, when its cleaner would, and counts what the device
// sees. A write takes no time.
class SimulatedWriteBack {
 public:
  // `on_write` hears of each device write. The cache must outlive this, and stands for one of
  // `capacity` blocks.
  SimulatedWriteBack(CacheModel& cache, std::uint64_t capacity, const WriteBackSettings& settings,
                     const DeviceModel& costs, std::function<void(BlockRange)> on_write);

  struct Access {
    bool hit;
    bool is_cached;  // or else it goes to the device
    bool became_dirty;
  };
  // The cache's access, with the writes that it takes to make room.
  [[gnu::always_inline]] Access access(BlockId block, Op op) {
    if (op == Op::Write && cache_.lacks_room_for(block)) clean_one_erase_block();
    const CacheModel::Outcome outcome = cache_.access(block, op);
    if (!outcome.dirty_victims.empty()) on_given_up(outcome.dirty_victims);
    if (outcome.was_held) planner_->set_held(block, false);
    const bool is_cached = outcome.hit || outcome.admitted;
    return {outcome.hit, is_cached, op == Op::Write && is_cached && on_dirtied(block)};
  }
  void trim(BlockRange blocks);

  // After each request.
  void keep_dirty_limit() {
    while (dirty_blocks() > dirty_limit_) clean_one_erase_block();
  }
  // Moves the clock on to the next sweep for age and returns its time; or, if there is none with
  // anything to do by `time_us`, to that. Without a max_age there is no clock.
  std::optional<std::uint64_t> advance_to_sweep(std::uint64_t time_us, bool has_unsynced = false) {
    return max_age_us_ ? advance_with_max_age(time_us, has_unsynced) : std::nullopt;
  }
  void sweep_for_age();

  // Leaves every block clean.
  void flush() { write_dirty(kAllBlocks); }
  void write_dirty(BlockRange range);
  // One device write. The caller uses it for blocks that bypass the cache.
  void write(BlockRange blocks);

  std::uint64_t dirty_blocks() const { return planner_->dirty().size(); }
  std::optional<std::uint64_t> max_age_us() const { return max_age_us_; }
  const WriteCounts& counts() const { return counts_; }

 private:
  std::optional<std::uint64_t> advance_with_max_age(std::uint64_t time_us, bool has_unsynced);
  bool on_dirtied(BlockId block);
  void on_given_up(CacheModel::DirtyVictims victims);
  void clean_one_erase_block() { write_dirty(planner_->plan_for_background()); }
  void forget(BlockRange blocks, bool is_written);

  CacheModel& cache_;
  std::uint64_t blocks_per_erase_block_;
  std::uint64_t dirty_limit_;  // in blocks
  std::optional<std::uint64_t> max_age_us_;
  std::unique_ptr<WritePlanner> planner_;
  std::uint64_t now_us_ = 0;
  std::uint64_t last_sweep_us_ = 0;
  std::map<BlockId, std::uint64_t> dirty_since_us_;  // only with a max_age
  std::function<void(BlockRange)> on_write_;
  WriteCounts counts_;
};

}  // namespace blkcache
