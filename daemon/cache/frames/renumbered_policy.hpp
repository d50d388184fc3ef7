#pragma once

#include <memory>
#include <utility>

#include "policies/containers/slot_array.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// Stands in for a policy while frames move. The policy goes on knowing each by its old number.
class RenumberedPolicy final : public Policy {
 public:
  explicit RenumberedPolicy(std::size_t slots) { number_up_to(slots); }

  void begin(std::unique_ptr<Policy> policy) { policy_ = std::move(policy); }
  // `to` must have been free.
  void note_move(Slot from, Slot to) {
    std::swap(old_of_[from], old_of_[to]);
    new_of_[old_of_[from]] = from;
    new_of_[old_of_[to]] = to;
  }

  bool admits(BlockId block) const override { return policy_->admits(block); }
  void on_miss(BlockId block, Op op) override { policy_->on_miss(block, op); }
  bool advance_hand() override { return policy_->advance_hand(); }
  Slot evict() override { return new_of_[policy_->evict()]; }
  Slot evict_companion() override {
    const Slot slot = policy_->evict_companion();
    return slot == kNoSlot ? kNoSlot : new_of_[slot];
  }
  void on_insert(Slot slot, BlockId block, Op op) override {
    policy_->on_insert(old_of_[slot], block, op);
  }
  void on_hit(Slot slot, Op op) override { policy_->on_hit(old_of_[slot], op); }
  void on_past_hits(Slot slot, int hits) override { policy_->on_past_hits(old_of_[slot], hits); }
  void on_clean(Slot slot) override { policy_->on_clean(old_of_[slot]); }
  void on_remove(Slot slot) override { policy_->on_remove(old_of_[slot]); }
  void resize(PolicySize size) override {
    number_up_to(size.slots);
    policy_->resize({size.capacity, old_of_.size()});
  }
  PolicyState state() const override { return policy_->state(); }

 private:
  void number_up_to(std::size_t slots) {
    const auto first = static_cast<Slot>(old_of_.size());
    if (slots <= first) return;
    new_of_.resize(slots);
    old_of_.resize(slots);
    for (Slot slot = first; slot < slots; ++slot) old_of_[slot] = new_of_[slot] = slot;
  }

  std::unique_ptr<Policy> policy_;
  SlotArray<Slot> old_of_;
  SlotArray<Slot> new_of_;
};

}  // namespace blkcache
