#pragma once

#include <cstddef>
#include <cstdint>

#include "policies/containers/slot_heap.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// CFLRU (Park, Jung, Kang, Kim and Lee, 2006): LRU in which, within a window at the old end, clean
// blocks leave before dirty ones. The window's clean blocks are in a heap, not a list, because
// write-back can clean a block anywhere in the window.
class Cflru final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"cflru",
            "LRU that evicts clean blocks first among the oldest",
            {{"window", "share of the cache in which clean blocks go first", 0.25, 0, 1}}};
  }

  Cflru(PolicySize size, const PolicyParams& params) : window_share_(params.at("window")) {
    resize(size);
  }

  bool advance_hand() override {
    if (window_.size() >= window_size_ || working_.empty()) return false;
    enter_window(working_.pop_oldest());
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    const Slot victim = clean_in_window_.empty() ? window_.oldest() : clean_in_window_.first();
    leave_window(victim);
    return victim;
  }

  void on_insert(Slot slot, BlockId /*block*/, Op op) override {
    dirty_[slot] = op == Op::Write;
    working_.push_newest(slot);
  }

  void on_hit(Slot slot, Op op) override {
    on_remove(slot);
    dirty_[slot] |= op == Op::Write;
    working_.push_newest(slot);
  }

  void on_clean(Slot slot) override {
    if (dirty_[slot] && in_window(slot)) clean_in_window_.push(slot, window_rank_[slot]);
    dirty_[slot] = false;
  }

  void on_remove(Slot slot) override {
    if (in_window(slot))
      leave_window(slot);
    else
      working_.remove(slot);
  }

  void resize(PolicySize size) override {
    window_size_ = share_of(size.capacity, window_share_);
    while (window_.size() > window_size_) {
      const Slot slot = window_.newest();
      leave_window(slot);
      working_.push_oldest(slot);
    }
    clean_in_window_.resize(window_size_, size.slots);
    links_.resize(size.slots);
    window_rank_.resize(size.slots);
    dirty_.resize(size.slots);
  }

 private:
  bool in_window(Slot slot) const { return window_rank_[slot] != 0; }

  void enter_window(Slot slot) {
    window_.push_newest(slot);
    window_rank_[slot] = ++last_rank_;
    if (!dirty_[slot]) clean_in_window_.push(slot, last_rank_);
  }

  void leave_window(Slot slot) {
    window_.remove(slot);
    window_rank_[slot] = 0;
    if (!dirty_[slot]) clean_in_window_.remove(slot);
  }

  double window_share_;
  std::size_t window_size_ = 0;
  SlotLinks links_;
  SlotList window_{links_};  // the LRU list is `window_`, then `working_`
  SlotList working_{links_};
  SlotHeap clean_in_window_;
  SlotArray<std::uint64_t> window_rank_;  // rises with recency; 0 outside the window
  std::uint64_t last_rank_ = 0;
  SlotArray<bool> dirty_;
};

}  // namespace blkcache
