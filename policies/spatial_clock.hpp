#pragma once

#include <utility>

#include "policies/containers/slot_heap.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// SpatialClock (Kim, Ryu and Ramachandran, 2012): CLOCK with the blocks in address order, so that
// dirty victims reach the device in ascending runs.
class SpatialClock final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"spatialclock", "CLOCK that sweeps in address order, so evictions are sequential"};
  }

  explicit SpatialClock(PolicySize size) { resize(size); }

  bool advance_hand() override {
    if (!std::exchange(referenced_[by_address_.first()], false)) return false;
    by_address_.pass_first();
    return true;
  }

  Slot evict() override {
    by_address_.pass_marked([this](Slot slot) -> bool& { return referenced_[slot]; });
    return by_address_.pass_and_pop_first();
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    referenced_[slot] = false;
    by_address_.push(slot, block);
  }

  void on_hit(Slot slot, Op /*op*/) override { referenced_[slot] = true; }
  void on_remove(Slot slot) override { by_address_.remove(slot); }

  void resize(PolicySize size) override {
    by_address_.resize(size.capacity, size.slots);
    referenced_.resize(size.slots);
  }

 private:
  SlotHeap by_address_;  // starts just above the last address that the hand visited
  SlotArray<bool> referenced_;
};

}  // namespace blkcache
