#pragma once

#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// LRU-WSR (Jung, Shim, Park, Kang and Cha, 2008): LRU in which a dirty block is passed over once,
// because evicting it costs a flash write.
class LruWsr final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"lru-wsr", "LRU that gives dirty blocks a second chance"};
  }

  explicit LruWsr(PolicySize size) { resize(size); }

  bool advance_hand() override {
    const Slot slot = recency_.oldest();
    if (!flags_[slot].dirty || flags_[slot].cold) return false;
    flags_[slot].cold = true;
    recency_.move_to_newest(slot);
    return true;
  }

  Slot evict() override {
    while (advance_hand()) {
    }
    return recency_.pop_oldest();
  }

  void on_insert(Slot slot, BlockId /*block*/, Op op) override {
    flags_[slot] = {.dirty = op == Op::Write, .cold = false};
    recency_.push_newest(slot);
  }

  void on_hit(Slot slot, Op op) override {
    flags_[slot].dirty |= op == Op::Write;
    flags_[slot].cold = false;
    recency_.move_to_newest(slot);
  }

  void on_clean(Slot slot) override { flags_[slot].dirty = false; }
  void on_remove(Slot slot) override { recency_.remove(slot); }

  void resize(PolicySize size) override {
    links_.resize(size.slots);
    flags_.resize(size.slots);
  }

 private:
  struct Flags {
    bool dirty;
    bool cold;  // passed over since its last hit
  };

  SlotLinks links_;
  SlotList recency_{links_};
  SlotArray<Flags> flags_;
};

}  // namespace blkcache
