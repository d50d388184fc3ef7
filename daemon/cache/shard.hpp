#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "daemon/async/executor.hpp"
#include "daemon/async/short_mutex.hpp"
#include "daemon/cache/dirty_ages.hpp"
#include "daemon/cache/dirty_ledger.hpp"
#include "daemon/cache/frame_table.hpp"
#include "daemon/cache/geometry.hpp"
#include "daemon/device/stats.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// In frames.
struct ShardSize {
  std::size_t capacity;  // for the policy
  std::size_t spare;     // for dirty victims, so that a miss need not wait for their write
  std::size_t ahead;     // for blocks read ahead

  std::size_t slots() const { return capacity + spare + ahead; }
  bool operator==(const ShardSize&) const = default;
};

enum class Outcome : std::uint8_t {
  Done,
  DoneFromReadAhead,
  Absent,    // the block has to be read from the device first
  NoRoom,    // dirty blocks have to be written first
  Declined,  // the write has to go straight to the device
};

// A share of the cache under one lock: frames, their states and a policy. It does no I/O.
// Bytes are copied in and out under the lock, or lent for a moment, so nothing is ever pinned.
//
// Calls marked "range held" need the block's device range locked (see Core::device_ranges).
class alignas(64) Shard {
 public:
  Shard(ShardSize size, std::uint32_t block_size, const PolicySpec& policy, DirtyLedger& ledger,
        const StampSource& stamps);

  // Only an outcome of Done or DoneFromReadAhead counts as an access.
  Outcome read(const Piece& piece, bool may_admit);
  Outcome write(const Piece& piece, bool may_admit);
  // Reads as many of `blocks` as are resident in a row, without copying them.
  void lend(BlockRange blocks, FrameTable::Loan& loan);

  // Hints that a request is coming, in this order. They are not worth a wait.
  void prefetch_index(BlockId block) const {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    if (lock) frames_.prefetch_index(block);
  }
  void prefetch_frame(BlockId block) const {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    const Slot slot = lock ? frames_.guess(block) : kNoSlot;
    if (slot == kNoSlot) return;
    frames_.prefetch_frame(slot);
    policy_->prefetch(slot);
  }

  // Range held. These never fail or wait; `image` is the whole block, for use if it is not cached.
  Outcome read_or_fill(const Piece& piece, const std::byte* image, bool may_admit);
  // `image` includes the write. False means that the caller must write it to the device.
  bool write_or_decline(const Piece& piece, const std::byte* image, bool may_admit);
  void add_read_ahead(BlockId block, const std::byte* image);
  // Takes a block only into room that is free, and says whether it did. It counts as no access.
  bool preload(BlockId block, const std::byte* image, Warmth warmth);
  bool wants_preload(BlockId block) const;

  // Whether the block is cached, and if so a copy into `image` unless that is null. No access.
  bool peek(BlockId block, std::byte* image) const;
  bool is_dirty_since(BlockId block, Stamp cutoff) const;

  // Range held. If the block has been dirty since `cutoff`, copies it out and returns true.
  bool begin_write_back(BlockId block, Stamp cutoff, std::byte* image);
  // Range held. Before a trim or zeroing: a clean block goes now; a dirty one once that worked.
  void begin_erase(BlockId block, bool zero);
  // Range held. Ends either. `began` is a stamp taken before the call that began it.
  void end_write(BlockId block, Stamp began, bool succeeded, bool keep);

  // Makes blocks written after `synced` dirty again. False if one of them is no longer here.
  bool redo_unsynced(Stamp synced);

  // Await this after NoRoom or a failed try_resize(), then try again. It evicts to make room for
  // `blocks` more dirty ones, and does not wait while the device is failing.
  auto write_back_progress(Executor& executor, std::size_t blocks) {
    struct Awaiter : std::suspend_always {
      Shard& shard;
      Executor& executor;
      std::size_t blocks;
      void await_suspend(std::coroutine_handle<> self) const {
        shard.add_waiter({&executor, self}, blocks);
      }
    };
    return Awaiter{{}, *this, executor, blocks};
  }
  void wake_waiters();

  std::size_t frames_to_scan() const;
  void list_blocks(BlockRange range, std::vector<BlockId>& blocks) const;
  void list_residents(Slot first, Slot end, std::vector<Resident>& residents) const;

  // These are for one caller, who ends one change before beginning the next.
  std::size_t capacity() const { return size_.capacity; }
  // A switch of policy, in steps. The first may run on any thread; null means out of memory.
  std::unique_ptr<Handover> prepare_switch(const PolicySpec& policy) const;
  void begin_switch(std::unique_ptr<Handover> handover);
  // Returns false until it is done, and then leaves the old policy for the caller to free.
  bool continue_switch(std::unique_ptr<Policy>& retired);
  // Shrinking evicts a batch a call, and returns false until all fits. Throws std::bad_alloc.
  bool try_resize(ShardSize size, const PolicySpec& policy);

  void add_stats(Stats& stats) const;

 private:
  Outcome read_frame(Slot slot, const Piece& piece, bool may_admit);
  Outcome store(const Piece& piece, const std::byte* image, bool may_admit);
  void mark_dirty(Slot slot);
  void mark_writing(Frame& frame);
  void mark_failed(Frame& frame, bool failed);

  bool offer(BlockId block, Op op);
  Slot admit_clean(BlockId block, const std::byte* image);
  void note_hit(Slot slot, Op op);
  void make_resident(Slot slot, Op op);
  void evict();
  void end_role(Slot slot);
  void drop(Slot slot);

  // Writers leave a quarter of the spare frames to readers.
  bool writers_have_spare() const { return leaving_ < size_.spare - size_.spare / 4; }
  bool readers_have_spare() const { return leaving_ < size_.spare; }
  void add_waiter(Waiter waiter, std::size_t blocks);
  void wake_waiters_locked();

  bool has_free_room() const { return resident_ < size_.capacity && readers_have_spare(); }
  void compact(ShardSize size, const PolicySpec& policy);

  mutable ShortMutex mutex_;
  ShardSize size_;
  const std::uint32_t block_size_;
  FrameTable frames_;
  std::unique_ptr<Policy> policy_;
  Handover* handover_ = nullptr;  // what the policy is, during a switch
  SlotList ahead_{frames_.links()};
  std::size_t resident_ = 0;
  std::size_t leaving_ = 0;
  std::size_t dirty_ = 0;  // never above the capacity, unless a sync fails
  DirtyAges dirty_ages_;
  Stamp newest_dropped_ = kLongAgo;  // the latest write of which we keep no copy

  std::vector<Waiter> waiters_;
  std::size_t blocks_wanted_ = 0;  // by the waiters

  CacheStats counts_;
  ReadAheadStats ahead_counts_;
  DirtyLedger& ledger_;
  const StampSource& stamps_;
};

}  // namespace blkcache
