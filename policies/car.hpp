#pragma once

#include <algorithm>

#include "policies/containers/arc_history.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// CAR (Bansal and Modha, 2004): ARC with clocks for T1 and T2, so that a hit only sets a bit.
class Car final : public Policy {
 public:
  static PolicyDescription describe() { return {"car", "ARC's adaptation on two clocks"}; }

  explicit Car(PolicySize size) { resize(size); }

  // The paper's replace().
  bool advance_hand() override {
    const ArcSide side = side_to_sweep();
    if (!flags_[clock(side).oldest()].referenced) return false;
    enter(clock(side).pop_oldest(), ArcSide::Frequent);
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    const ArcSide side = side_to_sweep();
    const Slot victim = clock(side).pop_oldest();
    history_.remember(blocks_[victim], side);
    return victim;
  }

  // Unlike ARC, CAR adapts p after it has made room.
  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    blocks_[slot] = block;
    enter(slot, history_.recall(block) ? ArcSide::Frequent : ArcSide::Recent);
    history_.trim(t1_.size());
  }

  void on_hit(Slot slot, Op /*op*/) override { flags_[slot].referenced = true; }
  void on_remove(Slot slot) override { clock(flags_[slot].side).remove(slot); }

  void resize(PolicySize size) override {
    history_.resize(size.capacity, t1_.size());
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    flags_.resize(size.slots);
  }

  PolicyState state() const override { return history_.state(); }

 private:
  struct Flags {
    ArcSide side;
    bool referenced;
  };

  ArcSide side_to_sweep() const {
    const bool t1_too_long = static_cast<double>(t1_.size()) >= std::max(1.0, history_.p());
    return t1_too_long || t2_.empty() ? ArcSide::Recent : ArcSide::Frequent;
  }

  SlotList& clock(ArcSide side) { return side == ArcSide::Recent ? t1_ : t2_; }

  void enter(Slot slot, ArcSide side) {
    flags_[slot] = {.side = side, .referenced = false};
    clock(side).push_newest(slot);
  }

  SlotLinks links_;
  SlotList t1_{links_};
  SlotList t2_{links_};
  SlotArray<BlockId> blocks_;
  SlotArray<Flags> flags_;
  ArcHistory history_;
};

}  // namespace blkcache
