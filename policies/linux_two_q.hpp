#pragma once

#include <utility>

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// The two lists of the Linux page cache. Blocks enter and leave by the inactive list. A hit there
// sets the referenced bit, and a hit with the bit set promotes the block to the active list.
class LinuxTwoQ final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"linux2q",
            "The Linux page cache's active and inactive lists",
            {{"ratio", "most active blocks for each inactive one", 3, 0.01, 100}}};
  }

  LinuxTwoQ(PolicySize size, const PolicyParams& params) : ratio_(params.at("ratio")) {
    resize(size);
  }

  bool advance_hand() override {
    if (static_cast<double>(active_.size()) <= ratio_ * static_cast<double>(inactive_.size()))
      return false;
    const Slot slot = active_.pop_oldest();
    enter(slot, /*active=*/flags_[slot].referenced);
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    return inactive_.pop_oldest();
  }

  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    enter(slot, /*active=*/false);
  }

  void on_hit(Slot slot, Op /*op*/) override {
    const bool was_referenced = std::exchange(flags_[slot].referenced, true);
    if (flags_[slot].active || !was_referenced) return;
    inactive_.remove(slot);
    enter(slot, /*active=*/true);
  }

  void on_remove(Slot slot) override { (flags_[slot].active ? active_ : inactive_).remove(slot); }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    flags_.resize(size.slots);
  }

  PolicyState state() const override { return {{"active", active_.size()}}; }

 private:
  struct Flags {
    bool active;
    bool referenced;
  };

  void enter(Slot slot, bool active) {
    flags_[slot] = {.active = active, .referenced = false};
    (active ? active_ : inactive_).push_newest(slot);
  }

  double ratio_;
  SlotLinks links_;
  SlotList active_{links_};
  SlotList inactive_{links_};
  SlotArray<Flags> flags_;
};

}  // namespace blkcache
