#pragma once

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// LRU: the block that has gone unused the longest leaves.
class Lru final : public Policy {
 public:
  static PolicyDescription describe() { return {"lru", "Evicts the least recently used block"}; }

  explicit Lru(PolicySize size) : links_(size.slots) {}

  Slot evict() override { return recency_.pop_oldest(); }
  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override { recency_.push_newest(slot); }
  void on_hit(Slot slot, Op /*op*/) override { recency_.move_to_newest(slot); }
  void prefetch(Slot slot) const override { links_.prefetch(slot); }
  void on_remove(Slot slot) override { recency_.remove(slot); }
  void resize(PolicySize size) override { links_.resize(size.slots); }

 private:
  SlotLinks links_;
  SlotList recency_{links_};
};

}  // namespace blkcache
