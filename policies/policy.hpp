#pragma once

#include <cstddef>
#include <map>
#include <string>

#include "policies/types.hpp"

namespace blkcache {

struct PolicySize {
  std::size_t capacity;  // most blocks resident at once; at least 1
  std::size_t slots;     // every slot number is below this; at least `capacity`
};

// Named figures that show what a policy has learned, such as ARC's p.
using PolicyState = std::map<std::string, double>;

// Decides which blocks stay. It holds no data, does no I/O and is not thread-safe.
//
// A miss reaches it in this order:
//   admits(block)     a question, which may be asked more than once
//   on_miss(block)    whether admitted or not; a block that was not admitted ends here
//   evict()           only at capacity, then evict_companion() until it has no more
//   on_insert(block)
// evict() is also called with no miss, to shrink a cache or hand it to another policy. The one
// that takes over hears of each block, coldest first, as a miss and up to two hits. A cache that
// holds on to dirty victims calls it until one is clean, and so may leave the policy few blocks.
//
// A policy never has to skip a frame that is busy with I/O: the cache keeps such a victim aside
// until it is done. Decisions depend on the accesses alone, never on slot numbers.
class Policy {
 public:
  Policy() = default;
  Policy(const Policy&) = delete;
  Policy& operator=(const Policy&) = delete;
  virtual ~Policy() = default;

  virtual bool admits(BlockId /*block*/) const { return true; }
  virtual void on_miss(BlockId /*block*/, Op /*op*/) {}

  // For a policy whose evict() may pass over many blocks: passes over one, or returns false if
  // evict() would now be quick. At least one block must be resident.
  virtual bool advance_hand() { return false; }
  // Forgets one resident block and returns its slot. At least one block must be resident.
  virtual Slot evict() = 0;
  // Forgets a block that leaves together with the last victim, or returns kNoSlot.
  virtual Slot evict_companion() { return kNoSlot; }

  // In both, Op::Write makes the block dirty until on_clean().
  virtual void on_insert(Slot slot, BlockId block, Op op) = 0;
  virtual void on_hit(Slot slot, Op op) = 0;
  // The block that was just inserted had this many hits in another policy, or before a restart.
  virtual void on_past_hits(Slot slot, int hits) {
    for (int i = 0; i < hits; ++i) on_hit(slot, Op::Read);
  }
  // The resident block was written back. It may have been clean already.
  virtual void on_clean(Slot /*slot*/) {}
  // The resident block was trimmed. This is no eviction, so it leaves no ghost.
  virtual void on_remove(Slot slot) = 0;

  // The resident blocks and their slots must already fit the new size.
  virtual void resize(PolicySize size) = 0;

  // A hit on this slot is likely soon. It may start loading what that will read.
  virtual void prefetch(Slot /*slot*/) const {}

  virtual PolicyState state() const { return {}; }
};

// For a block that the policy evicted, but that the cache held on to and now wants to keep.
inline void take_back(Policy& policy, Slot slot, BlockId block, bool is_dirty) {
  const Op op = is_dirty ? Op::Write : Op::Read;
  policy.on_miss(block, op);
  policy.on_insert(slot, block, op);
}

}  // namespace blkcache
