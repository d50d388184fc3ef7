#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "daemon/async/event.hpp"
#include "daemon/async/mutex.hpp"
#include "daemon/order/write_planner.hpp"

namespace blkcache {

// The dirty blocks of all shards, in address order. Each is either waiting or being written.
//
// Shards report to it while holding their own lock, and only when a block changes state. So that
// clients never wait for its lock, a report goes to the shard's inbox. Whoever takes the lock first
// enters what the inboxes hold, and so sees all that was reported before.
class DirtyLedger {
 public:
  enum class Change : std::uint8_t {
    Dirtied,
    // These five are for a block that is waiting.
    Evicted,
    Held,
    NoLongerHeld,
    Rewritten,
    WriteBegun,
    // These two are for one that is being written.
    WrittenClean,
    WrittenStillDirty,
  };
  using InboxId = unsigned;

  // All reports about one block must go to the same.
  InboxId assign_inbox() { return inboxes_assigned_++ % kInboxes; }
  void report(InboxId inbox, Change change, BlockId block);

  void configure(const WritePlanner::Rules& rules, std::uint64_t limit_blocks);

  // These two calls of the planner's need no lock.
  bool holds_dirty_blocks() const LOCK_ATTRIBUTE(no_thread_safety_analysis) {
    return planner_.holds_dirty_blocks();
  }
  void note_write(BlockId block) LOCK_ATTRIBUTE(no_thread_safety_analysis) {
    planner_.note_write(block);
  }

  // Counts blocks whose last attempt failed.
  void count_failed(int change) { failed_blocks_ += change; }
  bool is_failing() const { return failed_blocks_ > 0; }

  // Counts shards whose writers wait for cleaning that has not begun. One shard can be all dirty
  // while the cache as a whole is within its limit.
  void count_starved(int change);
  bool has_starved_shard() const { return starved_shards_ > 0; }

  std::uint64_t waiting_blocks() const { return waiting_blocks_; }
  // How many writes of blocks they may still come to. One that is being written may need another.
  std::uint64_t writes_owed() const;
  std::uint64_t limit_blocks() const { return limit_blocks_; }

  enum class Which : std::uint8_t { Waiting, Writing, Both };
  BlockRange first_run(Which which, BlockRange within, std::uint64_t max_blocks) const;
  // In order. Adjacent ones may be listed apart.
  std::vector<BlockRange> all_runs() const;
  bool is_empty() const { return first_run(Which::Both, kAllBlocks, 1).empty(); }

  BlockRange plan_for_victims();
  BlockRange plan_for_background();
  BlockRange cluster_of(BlockId block) const;

  // Repeats the signals that still hold, for a cleaner that had to leave work undone.
  void remind();

  Event has_victims;
  Event over_limit;

 private:
  static constexpr InboxId kInboxes = 64;
  struct Report {
    BlockId block;
    Change change;
  };
  struct alignas(64) Inbox {
    Mutex mutex;
    std::vector<Report> reports GUARDED_BY(mutex);
  };

  // Returns how many the inbox now holds.
  std::size_t post(InboxId inbox, Report report);
  void catch_up() const REQUIRES(mutex_);
  void enter(Report report) const REQUIRES(mutex_);

  // The order of locks is this one, then an inbox's. Catching up changes no answer, hence mutable.
  mutable Mutex mutex_;
  mutable WritePlanner planner_ GUARDED_BY(mutex_);
  mutable BlockSet writing_ GUARDED_BY(mutex_);
  mutable std::vector<Report> entering_ GUARDED_BY(mutex_);
  mutable std::vector<Inbox> inboxes_ = std::vector<Inbox>(kInboxes);
  mutable std::atomic<std::uint64_t> filled_inboxes_ = 0;  // a bit for each
  std::atomic<InboxId> inboxes_assigned_ = 0;
  std::atomic<std::uint64_t> waiting_blocks_ = 0;
  std::atomic<std::uint64_t> limit_blocks_ = 0;
  std::atomic<std::int64_t> failed_blocks_ = 0;
  std::atomic<int> starved_shards_ = 0;
};

}  // namespace blkcache
