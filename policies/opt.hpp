#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "policies/containers/slot_heap.hpp"
#include "policies/description.hpp"
#include "policies/next_uses.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// OPT (Belady, 1966): the block whose next use is furthest away leaves. No policy that admits
// every miss has more hits. It must see exactly the accesses that `future` was built from.
class Opt final : public Policy {
 public:
  static PolicyDescription describe() {
    return {.name = "opt",
            .summary = "Evicts the block needed furthest in the future; simulator only",
            .simulator_only = true};
  }

  Opt(PolicySize size, std::shared_ptr<const NextUses> future) : future_(std::move(future)) {
    resize(size);
  }

  Slot evict() override { return furthest_first_.pop_first(); }

  // The cache may yet turn the block away.
  void on_miss(BlockId /*block*/, Op /*op*/) override { key_of_missed_ = consume_access(); }
  void on_insert(Slot slot, BlockId /*block*/, Op /*op*/) override {
    furthest_first_.push(slot, key_of_missed_);
  }

  void on_hit(Slot slot, Op /*op*/) override { furthest_first_.update(slot, consume_access()); }
  void on_remove(Slot slot) override { furthest_first_.remove(slot); }
  void resize(PolicySize size) override { furthest_first_.resize(size.capacity, size.slots); }

 private:
  // Steps through the trace, and returns a key that is lower the later the block is used again.
  std::uint64_t consume_access() { return NextUses::kNever - future_->after(position_++); }

  std::shared_ptr<const NextUses> future_;
  std::size_t position_ = 0;
  std::uint64_t key_of_missed_ = 0;
  SlotHeap furthest_first_;
};

}  // namespace blkcache
