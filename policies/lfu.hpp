#pragma once

#include <cstdint>

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// LFU: the block with the fewest accesses while resident leaves; among equals, the one that has had
// that count the longest. One list holds the blocks in that order. The blocks of one count form a
// run in it, and knowing where each run ends makes every step O(1).
class Lfu final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"lfu",
            "Evicts the least frequently used block",
            {{"window", "share of the cache that new blocks keep, whatever the others' counts", 0,
              0, 1}}};
  }

  Lfu(PolicySize size, const PolicyParams& params) : window_share_(params.at("window")) {
    resize(size);
  }

  Slot evict() override {
    Slot victim = order_.oldest();
    if (new_blocks_ > 0 && new_blocks_ <= window_ && new_blocks_ < order_.size())
      victim = order_.newer(runs_[run_of_[victim]].last);
    on_remove(victim);
    return victim;
  }

  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    place(slot, 1, kNoSlot);
    ++new_blocks_;
  }

  void on_hit(Slot slot, Op /*op*/) override {
    const Run run = runs_[run_of_[slot]];
    const Slot last_below = run.last == slot ? order_.older(slot) : run.last;
    on_remove(slot);
    place(slot, run.count + 1, last_below);
  }

  void prefetch(Slot slot) const override {
    links_.prefetch(slot);
    run_of_.prefetch(slot);
  }

  void on_remove(Slot slot) override {
    const RunId run = run_of_[slot];
    if (runs_[run].count == 1) --new_blocks_;
    if (runs_[run].last == slot) {
      const Slot before = order_.older(slot);
      if (before != kNoSlot && run_of_[before] == run)
        runs_[run].last = before;
      else
        release(run);
    }
    order_.remove(slot);
  }

  void resize(PolicySize size) override {
    window_ = static_cast<std::size_t>(window_share_ * static_cast<double>(size.capacity));
    links_.resize(size.slots);
    run_of_.resize(size.slots);
    if (size.capacity <= runs_.size()) return;
    const auto first_new = static_cast<RunId>(runs_.size());
    runs_.resize(size.capacity);
    for (RunId run = first_new; run < size.capacity; ++run) release(run);
  }

 private:
  using RunId = std::uint32_t;
  struct Run {
    std::uint64_t count;
    Slot last;
    RunId next_free;
  };

  // Appends the slot to the run of `count`. `last_below` is the last slot with a lower count.
  void place(Slot slot, std::uint64_t count, Slot last_below) {
    const Slot next = last_below == kNoSlot ? order_.oldest() : order_.newer(last_below);
    const bool run_exists = next != kNoSlot && runs_[run_of_[next]].count == count;
    const RunId run = run_exists ? run_of_[next] : start_run(count, last_below);
    order_.insert_after(runs_[run].last, slot);
    runs_[run].last = slot;
    run_of_[slot] = run;
  }

  RunId start_run(std::uint64_t count, Slot after) {
    const RunId run = first_free_;
    first_free_ = runs_[run].next_free;
    runs_[run] = {.count = count, .last = after};
    return run;
  }

  void release(RunId run) {
    runs_[run].next_free = first_free_;
    first_free_ = run;
  }

  double window_share_;
  std::size_t window_ = 0;
  std::size_t new_blocks_ = 0;  // with a count of 1
  SlotLinks links_;
  SlotList order_{links_};
  SlotArray<RunId> run_of_;
  SlotArray<Run> runs_;
  RunId first_free_ = kNoSlot;
};

}  // namespace blkcache
