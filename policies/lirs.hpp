#pragma once

#include <cstddef>
#include <cstdint>

#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// LIRS (Jiang and Zhang, 2002). Most of the cache holds LIR blocks, those reused soonest; the rest
// is the queue Q of HIR blocks, which victims come from. An HIR block that is used while it is in
// the recency stack S takes the place of the LIR block at the bottom of S.
//
// S holds just the blocks used since that bottom block. So comparing times of last use tells what
// is in S, and there is no stack to prune.
class Lirs final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"lirs",
            "Keeps the blocks with the shortest reuse distance; withstands loops and scans",
            {{"hir", "share of the cache for blocks on trial", 0.01, 0, 1},
             {"ghost", "evicted blocks remembered, as a multiple of the capacity", 1, 0, 8}}};
  }

  Lirs(PolicySize size, const PolicyParams& params)
      : hir_share_(params.at("hir")), ghost_share_(params.at("ghost")) {
    resize(size);
  }

  void on_miss(BlockId block, Op /*op*/) override {
    missed_ = block;
    missed_last_use_ = non_resident_.take(block).value_or(kNever);
  }

  Slot evict() override {
    if (q_.empty()) demote_bottom();
    const Slot victim = q_.pop_oldest();
    if (in_stack(last_use_[victim])) non_resident_.push(blocks_[victim], last_use_[victim]);
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    blocks_[slot] = block;
    use_hir(slot, block == missed_ ? missed_last_use_ : kNever);
  }

  void on_hit(Slot slot, Op /*op*/) override {
    if (is_lir_[slot]) {
      last_use_[slot] = ++now_;
      lir_.move_to_newest(slot);
    } else {
      q_.remove(slot);
      use_hir(slot, last_use_[slot]);
    }
  }

  void prefetch(Slot slot) const override {
    links_.prefetch(slot);
    last_use_.prefetch(slot);
    is_lir_.prefetch(slot);
  }

  void on_remove(Slot slot) override { (is_lir_[slot] ? lir_ : q_).remove(slot); }

  void resize(PolicySize size) override {
    lir_limit_ = size.capacity - share_of(size.capacity, hir_share_);
    while (lir_.size() > lir_limit_) demote_bottom();
    non_resident_.set_limit(share_of(size.capacity, ghost_share_));
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    last_use_.resize(size.slots);
    is_lir_.resize(size.slots);
  }

  PolicyState state() const override {
    return {{"lir", lir_.size()}, {"ghosts", non_resident_.size()}};
  }

 private:
  using Time = std::uint64_t;
  static constexpr Time kNever = 0;

  bool in_stack(Time last_use) const {
    return !lir_.empty() && last_use > last_use_[lir_.oldest()];
  }

  void use_hir(Slot slot, Time previous_use) {
    const bool promoted = lir_.size() < lir_limit_ || in_stack(previous_use);
    last_use_[slot] = ++now_;
    is_lir_[slot] = promoted;
    (promoted ? lir_ : q_).push_newest(slot);
    if (lir_.size() > lir_limit_) demote_bottom();
  }

  void demote_bottom() {
    const Slot slot = lir_.pop_oldest();
    is_lir_[slot] = false;
    q_.push_newest(slot);
  }

  double hir_share_;
  double ghost_share_;
  std::size_t lir_limit_ = 0;
  Time now_ = kNever;
  SlotLinks links_;
  SlotList lir_{links_};
  SlotList q_{links_};
  GhostList<Time> non_resident_;
  SlotArray<BlockId> blocks_;
  SlotArray<Time> last_use_;
  SlotArray<bool> is_lir_;
  BlockId missed_ = 0;
  Time missed_last_use_ = kNever;
};

}  // namespace blkcache
