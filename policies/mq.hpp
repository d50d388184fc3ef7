#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// MQ (Zhou, Philbin and Li, 2001). A block with f accesses lies in LRU queue log2(f), and victims
// come from the lowest queue. A block unused for a lifetime sinks one queue. Ghosts keep their f.
class Mq final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"mq",
            "LRU queues ranked by frequency, for a cache that lies below another",
            {{"queues", "number of queues", 8, 1, 32, kWhole},
             {"lifetime", "idle accesses before a block sinks, as a multiple of the capacity", 1,
              0.01, 1000},
             {"ghost", "evicted blocks remembered, as a multiple of the capacity", 4, 0, 8}}};
  }

  Mq(PolicySize size, const PolicyParams& params)
      : lifetime_share_(params.at("lifetime")),
        ghost_share_(params.at("ghost")),
        queues_(static_cast<std::size_t>(params.at("queues")), SlotList(links_)) {
    resize(size);
  }

  void on_miss(BlockId block, Op /*op*/) override {
    missed_ = block;
    missed_frequency_ = history_.take(block).value_or(0);
  }

  Slot evict() override {
    const Slot victim = std::ranges::find_if_not(queues_, &SlotList::empty)->pop_oldest();
    history_.push(entries_[victim].block, entries_[victim].frequency);
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    entries_[slot] = {.block = block, .frequency = block == missed_ ? missed_frequency_ : 0};
    count_access(slot);
  }

  void on_hit(Slot slot, Op /*op*/) override {
    on_remove(slot);
    count_access(slot);
  }

  void prefetch(Slot slot) const override {
    links_.prefetch(slot);
    entries_.prefetch(slot);
  }

  void on_remove(Slot slot) override { queues_[entries_[slot].queue].remove(slot); }

  void resize(PolicySize size) override {
    lifetime_ = share_of(size.capacity, lifetime_share_);
    history_.set_limit(share_of(size.capacity, ghost_share_));
    links_.resize(size.slots);
    entries_.resize(size.slots);
  }

  PolicyState state() const override { return {{"ghosts", history_.size()}}; }

 private:
  struct Entry {
    BlockId block;
    std::uint64_t expiry;
    std::uint32_t frequency;
    std::uint32_t queue;
  };

  void count_access(Slot slot) {
    std::uint32_t& frequency = entries_[slot].frequency;
    if (frequency != UINT32_MAX) ++frequency;
    enter(slot, std::min<std::size_t>(std::bit_width(frequency), queues_.size()) - 1);
    adjust();
  }

  void enter(Slot slot, std::size_t queue) {
    entries_[slot].queue = static_cast<std::uint32_t>(queue);
    entries_[slot].expiry = now_ + lifetime_;
    queues_[queue].push_newest(slot);
  }

  void adjust() {
    ++now_;
    for (std::size_t k = 1; k < queues_.size(); ++k) {
      if (!queues_[k].empty() && entries_[queues_[k].oldest()].expiry < now_)
        enter(queues_[k].pop_oldest(), k - 1);
    }
  }

  double lifetime_share_;
  double ghost_share_;
  std::uint64_t lifetime_ = 0;
  std::uint64_t now_ = 0;
  SlotLinks links_;
  std::vector<SlotList> queues_;
  SlotArray<Entry> entries_;
  GhostList<std::uint32_t> history_;
  BlockId missed_ = 0;
  std::uint32_t missed_frequency_ = 0;
};

}  // namespace blkcache
