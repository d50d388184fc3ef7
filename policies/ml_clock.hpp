#pragma once

#include <cstdint>
#include <utility>

#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_heap.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// ML-CLOCK (Cho and Kang, 2021). One clock holds the clean blocks and another, in address order,
// the dirty ones. Each offers a candidate, and a perceptron predicts whether it will be used again.
// It learns "yes" from hits and from ghosts that return, and "no" from ghosts that expire.
class MlClock final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"ml-clock",
            "A perceptron chooses between a clean and a dirty CLOCK victim",
            {{"rate", "learning rate", 0.01, 0, 1}}};
  }

  MlClock(PolicySize size, const PolicyParams& params) : rate_(params.at("rate")) { resize(size); }

  void on_miss(BlockId block, Op /*op*/) override {
    ++now_;
    if (const auto usage = ghosts_.take(block)) learn(*usage, /*reused=*/true);
  }

  bool advance_hand() override {
    if (!clean_.empty() && take_reference(clean_.oldest())) {
      clean_.move_to_newest(clean_.oldest());
      return true;
    }
    if (dirty_.empty() || !take_reference(dirty_.first())) return false;
    dirty_.pass_first();
    return true;
  }

  Slot evict() override {
    dirty_.pass_marked([this](Slot slot) -> bool& { return entries_[slot].referenced; });
    while (advance_hand()) {
    }
    const Slot victim = prefers_dirty() ? dirty_.pass_and_pop_first() : clean_.pop_oldest();
    if (ghosts_.full()) learn(ghosts_.oldest_note(), /*reused=*/false);
    ghosts_.push(entries_[victim].block, entries_[victim].usage);
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op op) override {
    entries_[slot] = {.block = block, .usage = {now_, 1}, .dirty = op == Op::Write};
    enter(slot);
  }

  void on_hit(Slot slot, Op op) override {
    Entry& entry = entries_[slot];
    entry.referenced = true;
    entry.usage = {++now_, entry.usage.references + 1};
    learn(entry.usage, /*reused=*/true);
    if (op == Op::Write) set_dirty(slot, true);
  }

  void on_clean(Slot slot) override { set_dirty(slot, false); }

  void on_remove(Slot slot) override {
    if (entries_[slot].dirty)
      dirty_.remove(slot);
    else
      clean_.remove(slot);
  }

  void resize(PolicySize size) override {
    per_block_ = 1 / static_cast<double>(size.capacity);
    ghosts_.set_limit(size.capacity);
    dirty_.resize(size.capacity, size.slots);
    links_.resize(size.slots);
    entries_.resize(size.slots);
  }

  PolicyState state() const override {
    return {{"distance_weight", distance_weight_},
            {"count_weight", count_weight_},
            {"bias", bias_},
            {"ghosts", ghosts_.size()}};
  }

 private:
  struct Usage {
    std::uint64_t last_time;
    double references;
  };
  struct Entry {
    BlockId block;
    Usage usage;
    bool dirty;
    bool referenced;
  };

  bool take_reference(Slot slot) { return std::exchange(entries_[slot].referenced, false); }

  void enter(Slot slot) {
    if (entries_[slot].dirty)
      dirty_.push(slot, entries_[slot].block);
    else
      clean_.push_newest(slot);
  }

  void set_dirty(Slot slot, bool dirty) {
    if (entries_[slot].dirty == dirty) return;
    on_remove(slot);
    entries_[slot].dirty = dirty;
    enter(slot);
  }

  // The preference table: a write is worth it only to keep a clean block that is the better bet.
  bool prefers_dirty() const {
    if (clean_.empty() || dirty_.empty()) return clean_.empty();
    return predicts_reuse(entries_[clean_.oldest()].usage) &&
           !predicts_reuse(entries_[dirty_.first()].usage);
  }

  double distance(Usage usage) const {
    return static_cast<double>(now_ - usage.last_time) * per_block_;
  }

  bool predicts_reuse(Usage usage) const {
    return distance(usage) * distance_weight_ + usage.references * count_weight_ + bias_ >= 0;
  }

  void learn(Usage usage, bool reused) {
    if (predicts_reuse(usage) == reused) return;
    const double step = reused ? rate_ : -rate_;
    distance_weight_ += step * distance(usage);
    count_weight_ += step * usage.references;
    bias_ += step;
  }

  double rate_;
  double distance_weight_ = -1;  // the first guess: use speaks for a block, idleness against it
  double count_weight_ = 1;
  double bias_ = 0;
  double per_block_ = 0;
  std::uint64_t now_ = 0;
  SlotLinks links_;
  SlotList clean_{links_};
  SlotHeap dirty_;
  GhostList<Usage> ghosts_;
  SlotArray<Entry> entries_;
};

}  // namespace blkcache
