#pragma once

#include "daemon/async/event.hpp"
#include "daemon/cache/common/live_settings.hpp"
#include "daemon/cache/writeback/flusher.hpp"

namespace blkcache {

// Write-back that no client asked for: of victims, of the excess over the dirty limit, and of
// blocks that are too old or whose last write failed; and syncs and commits that none asked for.
// All of it runs on one worker.
class Cleaner {
 public:
  Cleaner(StoreAccess& store, ShardSet& shards, WriteBackState& state, const LiveSettings& live)
      : store_(store), shards_(shards), state_(state), live_(live), loops_(store.executor()) {}

  void start();
  Task<> stop();
  // From any thread.
  void tick();
  // From any thread: whether a tick up to then would start anything, if no request came.
  bool has_work_by(std::chrono::nanoseconds time) const;

 private:
  Detached clean_victims();
  Detached clean_excess();
  Detached clean_overdue();
  Detached sync_when_due();
  Detached commit_when_due();
  Task<> sweep_overdue(DirtyWriter& writer, Stamp cutoff);

  bool may_write() const;
  bool is_all_stable() const;
  bool is_age_sweep_due(std::chrono::nanoseconds now) const;
  bool is_sync_due(std::chrono::nanoseconds now) const;
  bool is_commit_due();
  double pressure() const;
  void report_health();

  StoreAccess& store_;
  ShardSet& shards_;
  WriteBackState& state_;
  const LiveSettings& live_;
  Flusher flusher_{store_, shards_, state_};
  WaitGroup loops_;
  Event ticked_;
  Event sync_due_;
  bool stopping_ = false;
  BlockId overdue_hand_ = 0;
  std::atomic<bool> reported_failing_ = false;
  std::atomic<bool> reported_behind_ = false;
  std::atomic<std::chrono::nanoseconds> last_age_sweep_ = store_.now();
  std::atomic<std::uint64_t> excess_written_this_tick_ = 0;
};

}  // namespace blkcache
