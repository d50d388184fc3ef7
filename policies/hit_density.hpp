#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>

#include "policies/containers/slot_list.hpp"
#include "policies/density/ghost_table.hpp"
#include "policies/density/reuse_odds.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// Evicts the block that promises the fewest hits for the time that it would stay, which is the idea
// of LHD (Beckmann, Chen and Cidon, 2018). The odds are learned from residents and ghosts alike, so
// it comes to act as LRU, LFU or LIRS would, whichever suits, and forgets nothing on the way.
//
// New blocks pass through a small window. One that leaves it stays only if it is worth clearly more
// than the poorest of the next few blocks under a hand that goes round the others.
class HitDensity final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"hit-density",
            "Learns when each kind of block comes back, and keeps those that promise most hits",
            {{"window", "share of the cache for new blocks", 0.03, 0, 1},
             {"ghost", "evicted blocks remembered, as a multiple of the capacity", 4, 0, 8}}};
  }

  HitDensity(PolicySize size, const PolicyParams& params)
      : window_share_(params.at("window")), ghost_share_(params.at("ghost")) {
    resize(size);
  }

  void on_miss(BlockId block, Op /*op*/) override {
    missed_ = block;
    ghost_of_missed_ = ghosts_.take(block, [this](Mark other) {
      return note_waiting(other, static_cast<float>(ghosts_.sets()));
    });
  }

  Slot evict() override {
    const Slot victim = choose_victim();
    on_remove(victim);
    ghosts_.add(blocks_[victim], marks_[victim]);
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op op) override {
    const std::optional<Mark> ghost = std::exchange(ghost_of_missed_, std::nullopt);
    marks_[slot] =
        ghost && block == missed_ ? returned(*ghost, op) : Mark(density::kOnce, op, now_);
    blocks_[slot] = block;
    positions_[slot] = kInWindow;
    window_.push_newest(slot);
    spill_window();
    pass_time();
  }

  void on_hit(Slot slot, Op op) override {
    Mark& mark = marks_[slot];
    mark = mark.age(now_) <= burst_ticks_ ? mark.used_in_same_burst(op) : returned(mark, op);
  }

  // Replayed in a row, they would pass for one burst.
  void on_past_hits(Slot slot, int hits) override {
    for (int i = 0; i < hits; ++i) marks_[slot] = marks_[slot].used_after_pause(Op::Read, now_);
  }

  void prefetch(Slot slot) const override { marks_.prefetch(slot); }

  void on_remove(Slot slot) override {
    if (positions_[slot] == kInWindow) {
      window_.remove(slot);
      return;
    }
    const Slot last = main_[--main_size_];
    main_[positions_[slot]] = last;
    positions_[last] = positions_[slot];
  }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    marks_.resize(size.slots);
    positions_.resize(size.slots);
    if (size.capacity == main_.size()) return;
    ghosts_.reset(share_of(size.capacity, ghost_share_));
    main_.resize(size.capacity);
    window_size_ = share_of(size.capacity, window_share_);
    spill_window();
    misses_per_tick_ = (size.capacity - 1) / density::kTicksPerCapacity + 1;
    burst_ticks_ = static_cast<std::uint32_t>((window_size_ - 1) / misses_per_tick_ + 1);
    misses_per_lesson_ = std::max<std::size_t>(size.capacity / kLessonsPerCapacity, kLeastLesson);
    odds_.reset(size.capacity, misses_per_tick_, burst_ticks_);
  }

  PolicyState state() const override { return {{"ghosts", ghosts_.size()}}; }

 private:
  using Mark = density::Mark;
  using Position = std::uint32_t;
  static constexpr Position kInWindow = kNoSlot;
  static constexpr Position kBlocksCompared = 32;
  // Estimates are rough, and a resident that is replaced has waited for nothing.
  static constexpr float kLeadOfNewcomer = 2;
  static constexpr std::size_t kLessonsPerCapacity = 64;
  static constexpr std::size_t kLeastLesson = 32;  // misses

  Mark returned(Mark mark, Op op) {
    odds_.note_return(mark, mark.age(now_));
    return mark.used_after_pause(op, now_);
  }

  // Returns whether the block may still come back.
  bool note_waiting(Mark mark, float blocks) {
    const std::uint32_t age = mark.age(now_);
    if (age > burst_ticks_) odds_.note_waiting(mark, age, blocks);
    return !odds_.is_beyond_horizon(age);
  }

  void pass_time() {
    if (main_size_ > 0) {
      const std::uint64_t dice = scatter(++draws_);
      for (const std::uint64_t draw : {dice, dice << 32}) {
        const Slot sample = main_[static_cast<Position>(scale_hash(draw, main_size_))];
        note_waiting(marks_[sample], static_cast<float>(main_size_) / 2);
      }
    }
    if (++misses_in_tick_ >= misses_per_tick_) {
      misses_in_tick_ = 0;
      ++now_;
    }
    if (++misses_in_lesson_ >= misses_per_lesson_) odds_.learn(std::exchange(misses_in_lesson_, 0));
  }

  Slot choose_victim() {
    if (main_size_ == 0) return window_.oldest();
    Slot poorest = kNoSlot;
    float least = std::numeric_limits<float>::max();
    for (Position left = std::min(kBlocksCompared, main_size_); left > 0; --left) {
      if (++hand_ >= main_size_) hand_ = 0;
      const Slot slot = main_[hand_];
      const float worth = worth_of(slot);
      poorest = worth < least ? slot : poorest;
      least = std::min(worth, least);
    }
    const bool newcomer_goes =
        window_.size() >= window_size_ && worth_of(window_.oldest()) <= kLeadOfNewcomer * least;
    return newcomer_goes ? window_.oldest() : poorest;
  }

  float worth_of(Slot slot) const { return odds_.worth(marks_[slot], now_); }

  void spill_window() {
    while (window_.size() > window_size_) {
      const Slot slot = window_.pop_oldest();
      positions_[slot] = main_size_;
      main_[main_size_++] = slot;
    }
  }

  double window_share_;
  double ghost_share_;
  std::size_t window_size_ = 0;
  std::uint32_t burst_ticks_ = 0;  // as long as the way through the window
  std::size_t misses_per_tick_ = 0;
  std::size_t misses_per_lesson_ = 0;

  SlotLinks links_;
  SlotList window_{links_};
  SlotArray<Slot> main_;  // the first `main_size_`, in no order
  Position main_size_ = 0;
  Position hand_ = 0;
  SlotArray<Position> positions_;
  SlotArray<BlockId> blocks_;
  SlotArray<Mark> marks_;
  density::GhostTable ghosts_;
  density::ReuseOdds odds_;

  std::uint32_t now_ = 0;
  std::size_t misses_in_tick_ = 0;
  std::size_t misses_in_lesson_ = 0;
  std::uint64_t draws_ = 0;
  BlockId missed_ = 0;
  std::optional<Mark> ghost_of_missed_;
};

}  // namespace blkcache
