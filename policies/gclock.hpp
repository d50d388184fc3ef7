#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// GCLOCK (Smith, 1978): CLOCK with a counter for the bit, so a block earns up to k reprieves.
class Gclock final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"gclock",
            "CLOCK with a small hit counter in place of the bit",
            {{"k", "most hits that a block is credited with", 2, 1, 255, kWhole}}};
  }

  Gclock(PolicySize size, const PolicyParams& params)
      : k_(static_cast<std::uint8_t>(params.at("k"))) {
    resize(size);
  }

  bool advance_hand() override {
    const Slot hand = ring_.oldest();
    if (credits_[hand] == 0) return false;
    --credits_[hand];
    ring_.move_to_newest(hand);
    return true;
  }

  Slot evict() override {
    for (std::size_t steps = 1; advance_hand(); ++steps) {
      if (steps == 2 * ring_.size()) skip_whole_laps();
    }
    return ring_.pop_oldest();
  }

  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    credits_[slot] = 0;
    ring_.push_newest(slot);
  }

  void on_hit(Slot slot, Op /*op*/) override {
    credits_[slot] = static_cast<std::uint8_t>(std::min<int>(credits_[slot] + 1, k_));
  }

  void on_remove(Slot slot) override { ring_.remove(slot); }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    credits_.resize(size.slots);
  }

 private:
  // A lap that finds no victim takes one credit from each block, and ends where it began.
  void skip_whole_laps() {
    std::uint8_t laps = k_;
    for (Slot slot = ring_.oldest(); slot != kNoSlot && laps > 0; slot = ring_.newer(slot))
      laps = std::min(laps, credits_[slot]);
    if (laps == 0) return;
    for (Slot slot = ring_.oldest(); slot != kNoSlot; slot = ring_.newer(slot))
      credits_[slot] = static_cast<std::uint8_t>(credits_[slot] - laps);
  }

  std::uint8_t k_;
  SlotLinks links_;
  SlotList ring_{links_};  // the hand points at the oldest
  SlotArray<std::uint8_t> credits_;
};

}  // namespace blkcache
