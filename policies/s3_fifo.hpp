#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023). Most blocks are used once, so new ones get only
// a small queue. Those hit there, or missed soon after, enter the main queue, which is a GCLOCK.
class S3Fifo final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"s3-fifo",
            "A small FIFO filters out blocks used once, ahead of a main FIFO",
            {{"small", "share of the cache for new blocks", 0.1, 0, 1},
             {"ghost", "evicted blocks remembered, as a multiple of the capacity", 0.9, 0, 8},
             {"threshold", "hits that earn a place in the main queue", 2, 1, kMaxHits, kWhole}}};
  }

  S3Fifo(PolicySize size, const PolicyParams& params)
      : small_share_(params.at("small")),
        ghost_share_(params.at("ghost")),
        threshold_(static_cast<int>(params.at("threshold"))) {
    resize(size);
  }

  void on_miss(BlockId block, Op /*op*/) override {
    returning_ = ghosts_.take(block) ? std::optional(block) : std::nullopt;
  }

  bool advance_hand() override {
    return main_.size() > main_size_ || small_.empty() ? spare_in_main() : promote_from_small();
  }

  Slot evict() override {
    if (main_.size() > main_size_) return evict_from_main();
    while (promote_from_small()) {
    }
    if (small_.empty()) return evict_from_main();
    ghosts_.push(blocks_[small_.oldest()]);
    return small_.pop_oldest();
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    blocks_[slot] = block;
    enter(slot, /*in_main=*/returning_ == block);
  }

  void on_hit(Slot slot, Op /*op*/) override {
    flags_[slot].hits = static_cast<std::uint8_t>(std::min(flags_[slot].hits + 1, kMaxHits));
  }

  void prefetch(Slot slot) const override { flags_.prefetch(slot); }

  void on_remove(Slot slot) override { (flags_[slot].in_main ? main_ : small_).remove(slot); }

  void resize(PolicySize size) override {
    main_size_ = size.capacity - share_of(size.capacity, small_share_);
    ghosts_.set_limit(share_of(size.capacity, ghost_share_));
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    flags_.resize(size.slots);
  }

  PolicyState state() const override {
    return {{"small", small_.size()}, {"ghosts", ghosts_.size()}};
  }

 private:
  static constexpr int kMaxHits = 3;

  struct Flags {
    bool in_main;
    std::uint8_t hits;
  };

  void enter(Slot slot, bool in_main) {
    flags_[slot] = {.in_main = in_main, .hits = 0};
    (in_main ? main_ : small_).push_newest(slot);
  }

  bool promote_from_small() {
    if (small_.empty() || flags_[small_.oldest()].hits < threshold_) return false;
    enter(small_.pop_oldest(), /*in_main=*/true);
    return true;
  }

  bool spare_in_main() {
    const Slot slot = main_.oldest();
    if (flags_[slot].hits == 0) return false;
    --flags_[slot].hits;
    main_.move_to_newest(slot);
    return true;
  }

  Slot evict_from_main() {
    while (spare_in_main()) {
    }
    return main_.pop_oldest();
  }

  double small_share_;
  double ghost_share_;
  int threshold_;
  std::size_t main_size_ = 0;
  SlotLinks links_;
  SlotList small_{links_};
  SlotList main_{links_};
  GhostList<> ghosts_;
  SlotArray<BlockId> blocks_;
  SlotArray<Flags> flags_;
  std::optional<BlockId> returning_;  // the last block missed, if it had a ghost
};

}  // namespace blkcache
