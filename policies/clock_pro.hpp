#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// CLOCK-Pro (Jiang, Chen and Zhang, 2005). A cold block that is used again within its test period
// turns hot. Such reuse raises the cold blocks' share; a test period that ends unused lowers it.
//
// The paper has one ring, on which each hand steps over the entries meant for the others. Here each
// hand has a queue of its own entries, and a ring position says how the queues interleave. So no
// hand ever searches; a resident block learns that its test is over when the cold hand comes.
class ClockPro final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"clock-pro", "CLOCK that tells hot from cold blocks by reuse distance, adaptively"};
  }

  explicit ClockPro(PolicySize size) { resize(size); }

  void on_miss(BlockId block, Op /*op*/) override {
    returning_ = non_resident_.take(block) ? std::optional(block) : std::nullopt;
  }

  // Unlike in evict(), the hot hand goes first: a block that passes its test would wait for it.
  bool advance_hand() override { return (!hot_.empty() && spare_hot()) || spare_cold(); }

  // The cold hand.
  Slot evict() override {
    while (spare_cold()) {
    }
    const Slot victim = cold_.pop_oldest();
    if (is_in_test(victim)) {
      if (non_resident_.full()) run_test_hand();
      non_resident_.push(blocks_[victim], entries_[victim].position);
    } else if (entries_[victim].status == Status::ColdInTest) {
      fail_test();
    }
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    blocks_[slot] = block;
    entries_[slot].referenced = false;
    const bool filling = hot_.size() + cold_.size() < hot_target();
    if (returning_ == block)
      pass_test(slot);
    else
      move_to_head(slot, filling ? Status::Hot : Status::ColdInTest);
  }

  void on_hit(Slot slot, Op /*op*/) override { entries_[slot].referenced = true; }
  void prefetch(Slot slot) const override { entries_.prefetch(slot); }
  void on_remove(Slot slot) override { queue_for(entries_[slot].status).remove(slot); }

  void resize(PolicySize size) override {
    c_ = size.capacity;
    min_cold_ = share_of(c_, 0.01);
    max_cold_ = std::max(min_cold_, c_ - min_cold_);
    cold_target_ = std::clamp(cold_target_, min_cold_, max_cold_);
    while (hot_.size() > hot_target()) run_hot_hand();
    non_resident_.set_limit(c_);
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    entries_.resize(size.slots);
  }

  PolicyState state() const override {
    return {{"cold_target", cold_target_}, {"hot", hot_.size()}, {"ghosts", non_resident_.size()}};
  }

 private:
  using RingPosition = std::uint64_t;
  enum class Status : std::uint8_t { Hot, Cold, ColdInTest };
  struct Entry {
    RingPosition position;
    Status status;
    bool referenced;
  };

  std::size_t hot_target() const { return c_ - cold_target_; }
  SlotList& queue_for(Status status) { return status == Status::Hot ? hot_ : cold_; }

  void move_to_head(Slot slot, Status status) {
    entries_[slot].position = ++head_;
    entries_[slot].status = status;
    queue_for(status).push_newest(slot);
  }

  void pass_test(Slot slot) {
    cold_target_ = std::min(cold_target_ + 1, max_cold_);
    move_to_head(slot, Status::Hot);
    while (hot_.size() > hot_target()) run_hot_hand();
  }

  void fail_test() { cold_target_ = std::max(cold_target_ - 1, min_cold_); }

  bool is_in_test(Slot slot) const {
    return entries_[slot].status == Status::ColdInTest && entries_[slot].position > hot_hand_;
  }

  bool spare_cold() {
    if (cold_.empty()) run_hot_hand();
    if (!std::exchange(entries_[cold_.oldest()].referenced, false)) return false;
    const Slot slot = cold_.pop_oldest();
    if (is_in_test(slot))
      pass_test(slot);
    else
      move_to_head(slot, Status::ColdInTest);
    return true;
  }

  bool spare_hot() {
    if (!std::exchange(entries_[hot_.oldest()].referenced, false)) return false;
    move_to_head(hot_.pop_oldest(), Status::Hot);
    return true;
  }

  // Turns one hot block cold, and ends the test periods that it passes on its way to the next.
  void run_hot_hand() {
    while (spare_hot()) {
    }
    move_to_head(hot_.pop_oldest(), Status::Cold);
    if (hot_.empty()) return;
    hot_hand_ = entries_[hot_.oldest()].position;
    while (!non_resident_.empty() && non_resident_.oldest_note() < hot_hand_) run_test_hand();
  }

  void run_test_hand() {
    non_resident_.drop_oldest();
    fail_test();
  }

  std::size_t c_ = 0;
  std::size_t min_cold_ = 0;
  std::size_t max_cold_ = 0;
  std::size_t cold_target_ = 0;
  RingPosition head_ = 0;
  RingPosition hot_hand_ = 0;
  SlotLinks links_;
  SlotList hot_{links_};
  SlotList cold_{links_};
  GhostList<RingPosition> non_resident_;
  SlotArray<BlockId> blocks_;
  SlotArray<Entry> entries_;
  std::optional<BlockId> returning_;  // the last block missed, if it was in its test period
};

}  // namespace blkcache
