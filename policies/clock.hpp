#pragma once

#include <utility>

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// CLOCK (Corbato, 1968): a hit only sets a bit, which spares the block once when the hand comes.
class Clock final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"clock", "Approximates LRU with one reference bit and a sweeping hand"};
  }

  explicit Clock(PolicySize size) { resize(size); }

  bool advance_hand() override {
    if (!std::exchange(referenced_[ring_.oldest()], false)) return false;
    ring_.move_to_newest(ring_.oldest());
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    return ring_.pop_oldest();
  }

  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    referenced_[slot] = false;
    ring_.push_newest(slot);
  }

  void on_hit(Slot slot, Op /*op*/) override { referenced_[slot] = true; }
  void on_remove(Slot slot) override { ring_.remove(slot); }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    referenced_.resize(size.slots);
  }

 private:
  SlotLinks links_;
  SlotList ring_{links_};  // the hand points at the oldest
  SlotArray<bool> referenced_;
};

}  // namespace blkcache
