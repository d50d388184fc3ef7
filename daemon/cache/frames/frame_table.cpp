#include "daemon/cache/frames/frame_table.hpp"

#include <sys/mman.h>

#include <cassert>
#include <cstring>
#include <new>
#include <thread>
#include <utility>

namespace blkcache {

FrameTable::FrameTable(std::size_t slots, std::uint32_t block_size) : block_size_(block_size) {
  grow(slots);
}

FrameTable::~FrameTable() { ::munmap(memory_, mapped_bytes_); }

Slot FrameTable::allocate(BlockId block) {
  // Recently freed first: its memory is mapped in already, and may still be in the CPU's cache.
  Slot slot = free_.newest();
  if (slot == kNoSlot) {
    slot = high_water_++;
  } else {
    free_.remove(slot);
  }
  frames_[slot] = {.block = block, .lent = frames_[slot].lent};
  index_.insert(block, slot);
  return slot;
}

void FrameTable::release(Slot slot) {
  assert(!frames_[slot].dirty);
  index_.erase(frames_[slot].block, place_of(frames_[slot].block));
  frames_[slot].role = Role::Free;
  free_.push_newest(slot);
}

void FrameTable::lend(Slot slot, Loan& loan) {
  if (std::exchange(loan.lender_, this) == nullptr) ++loans_;
  frames_[slot].lent = true;
  loan.parts_.at(loan.count_++) = {data(slot), block_size_};
}

// No new one can begin, since the caller holds the shard's lock, and each lasts for one send.
void FrameTable::await_loans() const {
  while (loans_.load(std::memory_order_acquire) != 0) std::this_thread::yield();
}

void FrameTable::grow(std::size_t slots) {
  await_loans();
  if (slots >= kNoSlot) throw std::bad_alloc();
  remap(slots);
  if (slots > index_.max_entries()) {
    Index larger(slots);
    index_.for_each([&](Slot slot) { larger.insert(frames_[slot].block, slot); });
    index_ = std::move(larger);
  }
  links_.resize(slots);
  frames_.resize(slots);
}

void FrameTable::shrink(std::size_t slots, Index index) {
  const auto in_use = static_cast<Slot>(index_.size());
  assert(in_use <= slots);
  await_loans();
  index_ = std::move(index);
  Slot donor = high_water_;
  for (Slot slot = 0; slot < in_use; ++slot) {
    if (frames_[slot].role == Role::Free) {
      while (frames_[--donor].role == Role::Free) {
      }
      frames_[slot] = std::exchange(frames_[donor], {});
      std::memcpy(data_to_change(slot), data(donor), block_size_);
    }
    index_.insert(frames_[slot].block, slot);
  }
  high_water_ = in_use;
  free_ = SlotList(links_);
  frames_.resize(slots);
  links_.resize(slots);
  remap(slots);
}

void FrameTable::remap(std::size_t slots) {
  if (slots > SIZE_MAX / block_size_) throw std::bad_alloc();
  const std::size_t bytes = slots * block_size_;
  void* memory = memory_ == nullptr ? ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
                                    : ::mremap(memory_, mapped_bytes_, bytes, MREMAP_MAYMOVE);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  memory_ = static_cast<std::byte*>(memory);
  mapped_bytes_ = bytes;
  ::madvise(memory, bytes, MADV_HUGEPAGE);
  ::madvise(memory, bytes, MADV_DONTDUMP);  // users' data stays out of core dumps
}

}  // namespace blkcache
