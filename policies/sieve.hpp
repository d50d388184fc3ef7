#pragma once

#include <utility>

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024). As in CLOCK, the hand spares visited
// blocks, but they stay in place. New blocks are not mixed among them, and so are sifted out early.
class Sieve final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"sieve", "One queue and a hand that quickly sifts out blocks used only once"};
  }

  explicit Sieve(PolicySize size) { resize(size); }

  bool advance_hand() override {
    if (hand_ == kNoSlot) hand_ = queue_.oldest();
    if (!std::exchange(visited_[hand_], false)) return false;
    hand_ = queue_.newer(hand_);
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    const Slot victim = hand_;
    on_remove(victim);
    return victim;
  }

  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    visited_[slot] = false;
    queue_.push_newest(slot);
  }

  void on_hit(Slot slot, Op /*op*/) override { visited_[slot] = true; }

  void on_remove(Slot slot) override {
    if (hand_ == slot) hand_ = queue_.newer(slot);
    queue_.remove(slot);
  }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    visited_.resize(size.slots);
  }

 private:
  SlotLinks links_;
  SlotList queue_{links_};
  SlotArray<bool> visited_;
  Slot hand_ = kNoSlot;  // none: start again from the oldest
};

}  // namespace blkcache
