#include "daemon/cache/frames/shard.hpp"

#include <cassert>
#include <cstring>
#include <utility>

#include "daemon/cache/frames/overwrite_frame.hpp"

namespace blkcache {

Shard::Shard(ShardSize size, std::uint32_t block_size, const PolicySpec& policy,
             WriteBackState& state)
    : block_size_(block_size),
      frames_(size.slots(), block_size),
      dirty_(state),
      residency_(size, policy, frames_, dirty_) {}

Outcome Shard::read(const Piece& piece, bool may_admit) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(piece.block);
  return slot == kNoSlot ? Outcome::Absent : read_frame(slot, piece, may_admit);
}

void Shard::lend(BlockRange blocks, FrameTable::Loan& loan) {
  const Lock lock(mutex_);
  for (BlockId block = blocks.first; block < blocks.end; ++block) frames_.prefetch_index(block);
  for (BlockId block = blocks.first; block < blocks.end; ++block) {
    const Slot slot = frames_.find(block);
    if (slot == kNoSlot || frames_[slot].role != Role::Resident) break;
    ++reads_.hits;
    residency_.note_hit(slot, Op::Read);
    frames_.lend(slot, loan);
  }
}

Outcome Shard::read_or_fill(const Piece& piece, const std::byte* image, bool may_admit) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(piece.block);
  if (slot != kNoSlot) return read_frame(slot, piece, may_admit);

  ++reads_.misses;
  if (piece.data != nullptr && piece.data != image) {
    std::memcpy(piece.data, image + piece.offset, piece.length);
  }
  if (may_admit) admit_clean(piece.block, image);
  return Outcome::Done;
}

Outcome Shard::read_frame(Slot slot, const Piece& piece, bool may_admit) {
  if (piece.data != nullptr) {
    std::memcpy(piece.data, frames_.data(slot) + piece.offset, piece.length);
  }
  const Role role = frames_[slot].role;
  if (role == Role::Resident || role == Role::Held) {
    ++reads_.hits;
    residency_.note_hit(slot, Op::Read);
    return Outcome::Done;
  }
  if (role == Role::Leaving) {
    ++reads_.misses;
    if (may_admit && residency_.offer(piece.block, Op::Read)) {
      residency_.make_resident(slot, Op::Write);
    }
    return Outcome::Done;
  }

  ++reads_.hits;
  if (may_admit && residency_.readers_have_spare() && residency_.offer(piece.block, Op::Read)) {
    residency_.make_resident(slot, Op::Read);
  } else if (piece.offset + piece.length == block_size_) {
    residency_.drop(slot);
  } else {
    return Outcome::Done;  // the stream will be back for the rest of it
  }
  residency_.note_ahead_used();
  return Outcome::DoneFromReadAhead;
}

Slot Shard::admit_clean(BlockId block, const std::byte* image) {
  if (!residency_.readers_have_spare() || !residency_.offer(block, Op::Read)) return kNoSlot;
  const Slot slot = residency_.admit(block, Op::Read);
  overwrite_frame(frames_.data_to_change(slot), image, block_size_);
  return slot;
}

Outcome Shard::write(const Piece& piece, bool may_admit) {
  const Lock lock(mutex_);
  if (shrinking_to_ && !dirty_.is_store_failing()) [[unlikely]] {
    // A victim that is rewritten during each of its write-backs would never leave.
    const Slot slot = frames_.find(piece.block);
    if (slot != kNoSlot && frames_[slot].role == Role::Leaving) return Outcome::NoRoom;
  }
  return take_write(piece, nullptr, may_admit);
}

bool Shard::write_or_decline(const Piece& piece, const std::byte* image, bool may_admit) {
  const Lock lock(mutex_);
  const Outcome outcome = take_write(piece, image, may_admit);
  if (outcome == Outcome::Done) return true;

  ++writes_.misses;
  if (outcome == Outcome::Declined && may_admit) residency_.note_declined(piece.block);
  const Slot stale = frames_.find(piece.block);
  if (stale != kNoSlot) residency_.drop(stale);
  return false;
}

Outcome Shard::admit_for_write(const Piece& piece, const std::byte* image, bool may_admit,
                               Slot& slot) {
  if (!may_admit || !residency_.would_admit(piece.block)) return Outcome::Declined;
  if (dirty_.count() >= max_dirty() || !residency_.writers_have_spare()) return Outcome::NoRoom;
  if (!piece.is_whole && image == nullptr) return Outcome::Absent;
  if (!residency_.offer(piece.block, Op::Write)) return Outcome::NoRoom;
  ++writes_.misses;
  slot = residency_.admit(piece.block, Op::Write);
  if (!piece.is_whole) std::memcpy(frames_.data_to_change(slot), image, block_size_);
  return Outcome::Done;
}

Outcome Shard::take_write(const Piece& piece, const std::byte* image, bool may_admit) {
  Slot slot = frames_.find(piece.block);
  if (slot != kNoSlot && frames_[slot].role == Role::Ahead) {
    residency_.drop_unused_ahead(std::exchange(slot, kNoSlot));
  }

  if (slot == kNoSlot) {
    const Outcome outcome = admit_for_write(piece, image, may_admit, slot);
    if (outcome != Outcome::Done) return outcome;
  } else if (frames_[slot].role == Role::Leaving) {
    ++writes_.misses;
    if (may_admit && residency_.offer(piece.block, Op::Write)) {
      residency_.make_resident(slot, Op::Write);
    }
  } else {
    if (!frames_[slot].dirty && dirty_.count() >= max_dirty()) return Outcome::NoRoom;
    ++writes_.hits;
    residency_.note_hit(slot, Op::Write);
  }
  if (piece.is_whole) {
    overwrite_frame(frames_.data_to_change(slot), piece.data, piece.length);
  } else {
    std::memcpy(frames_.data_to_change(slot) + piece.offset, piece.data, piece.length);
  }
  dirty_.note_client_write(frames_[slot]);
  return Outcome::Done;
}

void Shard::add_read_ahead(BlockId block, const std::byte* image) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block) == kNoSlot ? residency_.add_ahead(block) : kNoSlot;
  if (slot != kNoSlot) std::memcpy(frames_.data_to_change(slot), image, block_size_);
}

bool Shard::preload(BlockId block, const std::byte* image, Warmth warmth) {
  const Lock lock(mutex_);
  if (!residency_.has_free_room() || frames_.find(block) != kNoSlot) return false;
  const Slot slot = admit_clean(block, image);
  if (slot == kNoSlot) return false;
  residency_.note_past_hits(slot, warmth);
  return true;
}

void Shard::replace_tail(BlockId block, std::uint32_t offset, const std::byte* image) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  if (slot == kNoSlot) return;
  std::memcpy(frames_.data_to_change(slot) + offset, image + offset, block_size_ - offset);
}

bool Shard::begin_write_back(BlockId block, Stamp cutoff, std::byte* image) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  if (slot == kNoSlot || !frames_[slot].is_dirty_since(cutoff)) return false;
  std::memcpy(image, frames_.data(slot), block_size_);
  dirty_.begin_write(frames_[slot]);
  return true;
}

bool Shard::begin_erase(BlockId block, bool zero) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  if (slot == kNoSlot) return false;
  if (!frames_[slot].dirty) {
    residency_.drop(slot);
    return false;
  }
  // A write that arrives while the store works must land on zeros.
  if (zero) std::memset(frames_.data_to_change(slot), 0, block_size_);
  dirty_.begin_write(frames_[slot]);
  return true;
}

void Shard::end_write(BlockId block, WriteEnd end, Stamp began, Stamp ended) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  assert(slot != kNoSlot);
  dirty_.end_write(frames_[slot], end, began, ended);
  if (!frames_[slot].dirty) residency_.note_clean(slot, end == WriteEnd::Written);
  wake_waiters_locked();
}

void Shard::redo_unsynced() {
  const Lock lock(mutex_);
  for (Slot slot = 0; slot < frames_.high_water(); ++slot) {
    if (frames_[slot].role == Role::Held) residency_.give_back_to_policy(slot, Op::Read);
    if (frames_[slot].role != Role::Free) dirty_.redo_if_unsynced(frames_[slot]);
  }
}

bool Shard::redo(BlockId block) {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  if (slot == kNoSlot) return false;
  if (frames_[slot].role == Role::Ahead) {
    if (!residency_.readers_have_spare() || !residency_.insist(block)) return false;
    residency_.make_resident(slot, Op::Write);
  } else if (frames_[slot].role == Role::Held) {
    residency_.give_back_to_policy(slot, Op::Write);
  }
  dirty_.redo(frames_[slot]);
  return true;
}

void Shard::add_waiter(Waiter waiter, std::size_t blocks) {
  const Lock lock(mutex_);
  const bool all_dirty = dirty_.count() >= max_dirty();
  const bool has_room = !all_dirty && !shrinking_to_ && residency_.writers_have_spare();
  if (has_room || dirty_.is_store_failing()) {
    waiter.wake();
    return;
  }
  assert(dirty_.count() >= residency_.leaving());
  blocks_wanted_ += blocks;
  if (all_dirty && dirty_.must_be_held() && !shrinking_to_) {
    // Enough for some writes side by side, and too few to upset the order.
    constexpr std::size_t kShareAtOnce = 16;
    dirty_.ask_for_writes(
        std::max<std::size_t>(std::min(blocks_wanted_, dirty_.count() / kShareAtOnce), 1));
    waiters_.push_back(waiter);
    return;
  }
  // Evict now what the waiting writes would, so that their victims go out side by side.
  while (all_dirty && dirty_.count() - residency_.leaving() + blocks_wanted_ > max_dirty() &&
         residency_.residents() > 0 && residency_.writers_have_spare()) {
    residency_.evict();
  }
  if (residency_.leaving() == 0) {
    waiter.wake();
  } else {
    waiters_.push_back(waiter);
  }
}

void Shard::wake_waiters() {
  const Lock lock(mutex_);
  wake_waiters_locked();
}

void Shard::wake_waiters_locked() {
  for (const Waiter& waiter : waiters_) waiter.wake();
  waiters_.clear();
  blocks_wanted_ = 0;
  dirty_.ask_for_writes(0);
}

bool Shard::peek(BlockId block, std::byte* image) const {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  if (slot != kNoSlot && image != nullptr) std::memcpy(image, frames_.data(slot), block_size_);
  return slot != kNoSlot;
}

bool Shard::wants_preload(BlockId block) const {
  const Lock lock(mutex_);
  return residency_.has_free_room() && frames_.find(block) == kNoSlot;
}

bool Shard::is_dirty_since(BlockId block, Stamp cutoff) const {
  const Lock lock(mutex_);
  const Slot slot = frames_.find(block);
  return slot != kNoSlot && frames_[slot].is_dirty_since(cutoff);
}

std::size_t Shard::frames_to_scan() const {
  const Lock lock(mutex_);
  return frames_.high_water();
}

void Shard::list_blocks(BlockRange range, std::vector<BlockId>& blocks) const {
  // Touching fresh memory takes longer than the scan, so it is done without the lock.
  const std::size_t listed = blocks.size();
  const auto most = std::min<std::uint64_t>(range.size(), frames_to_scan());
  blocks.resize(listed + static_cast<std::size_t>(most));
  blocks.resize(listed);

  const Lock lock(mutex_);
  for (Slot slot = 0; slot < frames_.high_water(); ++slot) {
    const Frame& frame = frames_[slot];
    if (frame.role != Role::Free && frame.block >= range.first && frame.block < range.end) {
      blocks.push_back(frame.block);
    }
  }
}

void Shard::list_residents(Slot first, Slot end, std::vector<Resident>& residents) const {
  const Lock lock(mutex_);
  for (Slot slot = first; slot < std::min(end, frames_.high_water()); ++slot) {
    if (frames_[slot].role == Role::Resident) residents.push_back(frames_[slot].resident());
  }
}

PolicySize Shard::policy_size() const {
  const Lock lock(mutex_);
  return {residency_.size().capacity, frames_.slots()};
}

void Shard::add_stats(Stats& stats) const {
  const Lock lock(mutex_);
  stats.cache.read_hits += reads_.hits;
  stats.cache.read_misses += reads_.misses;
  stats.cache.write_hits += writes_.hits;
  stats.cache.write_misses += writes_.misses;
  residency_.add_stats(stats);
  dirty_.add_stats(stats);
}

void Shard::begin_switch(std::unique_ptr<Handover> handover) {
  const Lock lock(mutex_);
  residency_.begin_switch(std::move(handover));
}

bool Shard::continue_switch(std::unique_ptr<Policy>& retired) {
  mutex_.give_way();
  const Lock lock(mutex_);
  return residency_.continue_switch(retired);
}

bool Shard::has_size(ShardSize size) const {
  const Lock lock(mutex_);
  return residency_.has_size(size);
}

ResizeStep Shard::try_resize(Resizing& resizing) {
  mutex_.give_way();
  const Lock lock(mutex_);
  const ShardSize size = resizing.size;
  if (resizing.stage == Resizing::Stage::Evict && residency_.is_smaller(size)) {
    shrinking_to_ = size.capacity;
    if (residency_.evict_towards(size.capacity)) return ResizeStep::CallAgain;
    const bool fits = std::max(residency_.residents(), dirty_.count()) <= size.capacity &&
                      residency_.residents() + residency_.leaving() <= size.capacity + size.spare;
    if (!fits) return ResizeStep::AwaitWriteBack;
    shrinking_to_.reset();
    wake_waiters_locked();
  }
  if (!residency_.continue_resize(resizing)) return ResizeStep::CallAgain;
  wake_waiters_locked();
  return ResizeStep::Done;
}

void Shard::give_up_resize() {
  const Lock lock(mutex_);
  shrinking_to_.reset();
  wake_waiters_locked();
}

}  // namespace blkcache
