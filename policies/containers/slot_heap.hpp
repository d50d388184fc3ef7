#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>

#include "policies/containers/slot_array.hpp"

namespace blkcache {

// Slots ordered by a key, least first; any slot can be changed or removed in O(log n).
//
// Keys lie on a circle, and the order starts at an origin, which is zero until pass_first() moves
// it. That makes the heap a clock hand that sweeps in key order, without a search tree.
class SlotHeap {
 public:
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool contains(Slot slot) const {
    return positions_[slot] < size_ && entries_[positions_[slot]].slot == slot;
  }

  Slot first() const {
    assert(!empty());
    return entries_[0].slot;
  }

  void push(Slot slot, std::uint64_t key) { sift_up(size_++, {key, slot}); }

  void update(Slot slot, std::uint64_t key) {
    assert(contains(slot));
    settle(positions_[slot], {key, slot});
  }

  void remove(Slot slot) {
    assert(contains(slot));
    const Entry last = entries_[--size_];
    if (last.slot != slot) settle(positions_[slot], last);
  }

  Slot pop_first() {
    const Slot slot = first();
    remove(slot);
    return slot;
  }

  // Moves the origin just above the first key, so its slot comes last. Keys must be distinct.
  Slot pass_first() {
    const Slot slot = first();
    origin_ = entries_[0].key + 1;
    sift_down(0, entries_[0]);
    return slot;
  }

  // Calls pass_first() for as long as the first slot is marked, and takes away each one's mark.
  // `mark_of(slot)` gives a reference to a bool. However far that goes, it takes O(n).
  template <typename MarkOf>
  void pass_marked(MarkOf mark_of) {
    for (Position passed = 0; !empty() && mark_of(first()); ++passed) {
      if (passed == size_ / kShareToPassSingly + 1) {
        pass_marked_at_once(mark_of);
      } else {
        mark_of(pass_first()) = false;
      }
    }
  }

  // Does what pass_first() and remove() would.
  Slot pass_and_pop_first() {
    origin_ = entries_[0].key + 1;
    return pop_first();
  }

  // Makes room for `capacity` slots with numbers below `slots`. The present ones must fit.
  void resize(std::size_t capacity, std::size_t slots) {
    assert(size_ <= capacity);
    entries_.resize(capacity);
    positions_.resize(slots);
  }

 private:
  using Position = std::uint32_t;
  // Four children share a cache line or two, and halve the depth.
  static constexpr std::size_t kChildren = 4;
  static constexpr Position kShareToPassSingly = 32;

  struct [[gnu::packed]] Entry {
    std::uint64_t key;
    Slot slot;
  };

  static Position parent_of(Position position) { return (position - 1) / Position{kChildren}; }
  std::uint64_t rank(Entry entry) const { return entry.key - origin_; }

  void place(Position position, Entry entry) {
    entries_[position] = entry;
    positions_[entry.slot] = position;
  }

  // The slot that was passed last has no mark, so the hand stops within one lap.
  template <typename MarkOf>
  void pass_marked_at_once(MarkOf mark_of) {
    std::uint64_t stop = UINT64_MAX;
    for (Position i = 0; i < size_; ++i) {
      if (!mark_of(entries_[i].slot)) stop = std::min(stop, rank(entries_[i]));
    }
    std::uint64_t distance = 0;
    for (Position i = 0; i < size_; ++i) {
      if (rank(entries_[i]) >= stop) continue;
      distance = std::max(distance, rank(entries_[i]) + 1);
      mark_of(entries_[i].slot) = false;
    }
    origin_ += distance;
    for (Position i = parent_of(size_ - 1) + 1; i-- > 0;) sift_down(i, entries_[i]);
  }

  void settle(Position hole, Entry entry) {
    if (hole > 0 && rank(entry) < rank(entries_[parent_of(hole)]))
      sift_up(hole, entry);
    else
      sift_down(hole, entry);
  }

  void sift_up(Position hole, Entry entry) {
    for (; hole > 0 && rank(entry) < rank(entries_[parent_of(hole)]); hole = parent_of(hole))
      place(hole, entries_[parent_of(hole)]);
    place(hole, entry);
  }

  void sift_down(Position hole, Entry entry) {
    for (std::size_t begin = 0; (begin = hole * kChildren + 1) < size_;) {
      const auto end = static_cast<Position>(std::min<std::size_t>(begin + kChildren, size_));
      auto least = static_cast<Position>(begin);
      std::uint64_t least_rank = rank(entries_[least]);
      for (Position child = least + 1; child < end; ++child) {
        const std::uint64_t child_rank = rank(entries_[child]);
        least = child_rank < least_rank ? child : least;
        least_rank = std::min(child_rank, least_rank);
      }
      if (rank(entry) <= least_rank) break;
      place(hole, entries_[least]);
      hole = least;
    }
    place(hole, entry);
  }

  SlotArray<Entry> entries_;
  SlotArray<Position> positions_;
  Position size_ = 0;
  std::uint64_t origin_ = 0;
};

}  // namespace blkcache
