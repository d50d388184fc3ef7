#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "daemon/async/executor.hpp"
#include "daemon/async/mutex.hpp"
#include "daemon/async/short_mutex.hpp"
#include "daemon/cache/common/geometry.hpp"
#include "daemon/cache/frames/dirty_frames.hpp"
#include "daemon/cache/frames/residency.hpp"

namespace blkcache {

enum class Outcome : std::uint8_t {
  Done,
  DoneFromReadAhead,
  Absent,    // the block has to be read from the store first
  NoRoom,    // dirty blocks have to be written first
  Declined,  // the write has to go straight to the store
};

enum class ResizeStep : std::uint8_t { Done, CallAgain, AwaitWriteBack };

// A share of the cache under one lock. It moves bytes in and out of frames, and leaves which blocks
// have one to Residency, and which are dirty to DirtyFrames. It does no I/O.
//
// Invariants:
// - A frame holds its block's latest contents, and a clean one matches the store.
// - Bytes are copied under the lock, or lent for a moment, so I/O never pins a frame.
// - Clients' writes never make more frames dirty than the capacity.
// - A waiter waits only while a victim is Leaving, or the cleaner has been asked for writes. The
//   end of any write wakes it.
//
// Calls marked "range held" need the block's range of the store locked (see StoreGate::ranges).
class alignas(64) Shard {
 public:
  Shard(ShardSize size, std::uint32_t block_size, const PolicySpec& policy, WriteBackState& state);

  // --- Requests. Only an outcome of Done or DoneFromReadAhead counts as an access.
  Outcome read(const Piece& piece, bool may_admit);
  Outcome write(const Piece& piece, bool may_admit);
  // Reads as many of `blocks` as are resident in a row, without copying them.
  void lend(BlockRange blocks, FrameTable::Loan& loan);
  // Hints that a request is coming, in this order. They are not worth a wait.
  void prefetch_index(BlockId block) const;
  void prefetch_frame(BlockId block) const;

  // --- Fills, with the range held. They never fail or wait; `image` is the whole block.
  Outcome read_or_fill(const Piece& piece, const std::byte* image, bool may_admit);
  // `image` includes the write. False means that the caller must write it to the store.
  bool write_or_decline(const Piece& piece, const std::byte* image, bool may_admit);
  void add_read_ahead(BlockId block, const std::byte* image);
  // Takes a block only into room that is free, and says whether it did. It counts as no access.
  bool preload(BlockId block, const std::byte* image, Warmth warmth);
  // If the block is cached, replaces its bytes from `offset` on.
  void replace_tail(BlockId block, std::uint32_t offset, const std::byte* image);

  // --- Write-back; the first three with the range held.
  // If the block has been dirty since `cutoff`, copies it out and returns true.
  bool begin_write_back(BlockId block, Stamp cutoff, std::byte* image);
  // Before a trim or zeroing: a clean block goes now, and a dirty one once that has worked.
  // Returns whether it was dirty.
  bool begin_erase(BlockId block, bool zero);
  // Ends either. See DirtyFrames::end_write.
  void end_write(BlockId block, WriteEnd end, Stamp began, Stamp ended);
  // Makes the blocks that were written since the last good sync dirty again.
  void redo_unsynced();
  // Makes this block dirty again. False if it is not cached.
  bool redo(BlockId block);

  // Await this after NoRoom or AwaitWriteBack, then try again. It has room made for `blocks` more
  // dirty ones, and does not wait while the store is failing.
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

  // --- Questions, which count as no access.
  // Whether the block is cached, and if so a copy into `image` unless that is null.
  bool peek(BlockId block, std::byte* image) const;
  bool wants_preload(BlockId block) const;
  bool is_dirty_since(BlockId block, Stamp cutoff) const;
  std::size_t frames_to_scan() const;
  void list_blocks(BlockRange range, std::vector<BlockId>& blocks) const;
  void list_residents(Slot first, Slot end, std::vector<Resident>& residents) const;
  PolicySize policy_size() const;
  void add_stats(Stats& stats) const;

  // --- Changes of policy and size, for one caller who ends one before beginning the next.
  void begin_switch(std::unique_ptr<Handover> handover);
  // Returns false until it is done, and then leaves the old policy for the caller to free.
  bool continue_switch(std::unique_ptr<Policy>& retired);
  bool has_size(ShardSize size) const;
  // Each call does a little. Shrinking holds writers to the new size until all fits. It may be
  // given up after AwaitWriteBack, and must be after std::bad_alloc, which a shrink can throw too.
  ResizeStep try_resize(Resizing& resizing);
  void give_up_resize();

 private:
  Outcome read_frame(Slot slot, const Piece& piece, bool may_admit) REQUIRES(mutex_);
  Outcome take_write(const Piece& piece, const std::byte* image, bool may_admit) REQUIRES(mutex_);
  // Sets `slot` if it is Done.
  Outcome admit_for_write(const Piece& piece, const std::byte* image, bool may_admit, Slot& slot)
      REQUIRES(mutex_);
  // kNoSlot if the policy or a lack of room turns it away.
  Slot admit_clean(BlockId block, const std::byte* image) REQUIRES(mutex_);
  std::size_t max_dirty() const REQUIRES(mutex_) {
    return shrinking_to_.value_or(residency_.size().capacity);
  }
  void add_waiter(Waiter waiter, std::size_t blocks);
  void wake_waiters_locked() REQUIRES(mutex_);

  const std::uint32_t block_size_;
  mutable CheckedMutex<ShortMutex> mutex_;
  FrameTable frames_ GUARDED_BY(mutex_);
  DirtyFrames dirty_ GUARDED_BY(mutex_);
  Residency residency_ GUARDED_BY(mutex_);
  std::optional<std::size_t> shrinking_to_ GUARDED_BY(mutex_);

  std::vector<Waiter> waiters_ GUARDED_BY(mutex_);
  std::size_t blocks_wanted_ GUARDED_BY(mutex_) = 0;  // by the waiters

  struct Accesses {
    std::uint64_t hits = 0;
    std::uint64_t misses = 0;
  };
  Accesses reads_ GUARDED_BY(mutex_);
  Accesses writes_ GUARDED_BY(mutex_);
};

inline void Shard::prefetch_index(BlockId block) const {
  if (!mutex_.try_lock()) return;
  frames_.prefetch_index(block);
  mutex_.unlock();
}

inline void Shard::prefetch_frame(BlockId block) const {
  if (!mutex_.try_lock()) return;
  if (const Slot slot = frames_.guess(block); slot != kNoSlot) {
    frames_.prefetch_frame(slot);
    residency_.prefetch(slot);
  }
  mutex_.unlock();
}

}  // namespace blkcache
