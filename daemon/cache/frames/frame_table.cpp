#include "daemon/cache/frames/frame_table.hpp"

#include <algorithm>
#include <cstring>
#include <new>
#include <thread>
#include <utility>

namespace blkcache {
namespace {

std::size_t checked(std::size_t slots) {
  if (slots >= kNoSlot) throw std::bad_alloc();
  return slots;
}

}  // namespace

FrameTable::Parts::Parts(std::size_t slots) : index(checked(slots)), links(slots) {}

FrameTable::FrameTable(std::size_t slots, std::uint32_t block_size) : block_size_(block_size) {
  map(checked(slots));
  index_ = Index(slots);
  links_.resize(slots);
}

Slot FrameTable::allocate(BlockId block) {
  // Recently freed first: its memory is mapped in already, and may still be in the CPU's cache.
  Slot slot = free_.newest();
  if (slot == kNoSlot) {
    slot = high_water_++;
  } else {
    free_.remove(slot);
  }
  frame(slot) = {.block = block, .lent = frame(slot).lent};
  index_.insert(block, slot);
  if (slot < reindexed_) [[unlikely]]
    next_index_->insert(block, slot);
  return slot;
}

void FrameTable::release(Slot slot) {
  assert(!frame(slot).dirty);
  const BlockId block = frame(slot).block;
  index_.erase(block, place_of(block));
  if (slot < reindexed_) [[unlikely]]
    next_index_->erase(block, next_index_->find(block, [&](Slot other) { return other == slot; }));
  frame(slot).role = Role::Free;
  free_.push_newest(slot);
}

void FrameTable::lend(Slot slot, Loan& loan) {
  if (std::exchange(loan.lender_, this) == nullptr) ++loans_;
  frame(slot).lent = true;
  loan.parts_.at(loan.count_++) = {data(slot), block_size_};
}

// No new one can begin, since the caller holds the shard's lock, and each lasts for one send.
void FrameTable::await_loans() const {
  while (loans_.load(std::memory_order_acquire) != 0) std::this_thread::yield();
}

bool FrameTable::pack(std::size_t slots, std::size_t steps,
                      const std::function<void(Slot from, Slot to)>& on_move) {
  constexpr std::size_t kBytesCopiedInAStep = 1024;
  assert(index_.size() <= slots && reindexed_ == 0);
  for (; high_water_ > slots; --high_water_) {
    if (steps == 0) return false;
    const Slot top = high_water_ - 1;
    if (frame(top).role == Role::Free) {
      free_.remove(top);
      --steps;
      continue;
    }
    const Slot hole = find_hole(slots, steps);
    if (hole == kNoSlot) return false;
    move(top, hole);
    on_move(top, hole);
    steps -= std::min(steps, 1 + block_size_ / kBytesCopiedInAStep);
  }
  next_hole_ = 0;
  return true;
}

// Requests can free slots behind the search. Any free one will do then, though its frame may have
// to move again.
Slot FrameTable::find_hole(std::size_t slots, std::size_t& steps) {
  for (; next_hole_ < slots && frame(next_hole_).role != Role::Free; ++next_hole_, --steps) {
    if (steps == 0) return kNoSlot;
  }
  return next_hole_ < slots ? next_hole_ : free_.newest();
}

// A loan of the old bytes stays good, since that slot is not used again.
void FrameTable::move(Slot from, Slot to) {
  const BlockId block = frame(from).block;
  free_.remove(to);
  std::memcpy(data_to_change(to), data(from), block_size_);
  index_.erase(block, place_of(block));
  index_.insert(block, to);
  frame(to) = std::exchange(frame(from), {});
}

bool FrameTable::reindex(Parts& parts, std::size_t steps) {
  next_index_ = &parts.index;
  for (; reindexed_ < high_water_; ++reindexed_) {
    if (steps-- == 0) return false;
    const Frame& next = frame(reindexed_);
    if (next.role != Role::Free) parts.index.insert(next.block, reindexed_);
  }
  std::swap(index_, *std::exchange(next_index_, nullptr));
  reindexed_ = 0;
  return true;
}

void FrameTable::resize(Parts& parts) {
  const std::size_t slots = parts.links.size();
  assert(high_water_ <= slots && slots <= index_.max_entries());
  await_loans();
  map(slots);
  parts.unused_data = data_.split_at(slots * block_size_);
  parts.unused_frames = frames_.split_at(slots * sizeof(Frame));
  for (Slot slot = 0; slot < high_water_; ++slot) parts.links[slot] = links_[slot];
  std::swap(links_, parts.links);
}

// Zeros make a free Frame.
void FrameTable::map(std::size_t slots) {
  if (slots > SIZE_MAX / block_size_) throw std::bad_alloc();
  data_.grow(slots * block_size_);
  data_.keep_out_of_core_dumps();  // it is users' data
  frames_.grow(slots * sizeof(Frame));
}

}  // namespace blkcache
