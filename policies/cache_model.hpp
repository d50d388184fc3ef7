#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "policies/containers/block_numbers.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/containers/slot_set.hpp"
#include "policies/handover.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// A write-back cache without data: it knows which blocks are resident and which are dirty, and
// drives a policy as the daemon does. When and in what order to write is left to the caller.
class CacheModel {
 public:
  // Dirty blocks that the policy gave up, in order. The caller writes them: at once, or when it
  // likes if they are held. Valid until the model next changes.
  using DirtyVictims = std::span<const BlockId>;

  struct Outcome {
    bool hit = false;
    bool admitted = false;  // a miss that became resident; any other miss goes to the device
    bool was_held = false;  // a hit on a block that the policy now has again
    DirtyVictims dirty_victims;
  };

  struct Counters {
    std::uint64_t read_hits = 0;
    std::uint64_t write_hits = 0;
    std::uint64_t read_misses = 0;
    std::uint64_t write_misses = 0;
    std::uint64_t admissions = 0;
    std::uint64_t evictions = 0;
    std::uint64_t dirty_evictions = 0;

    std::uint64_t hits() const { return read_hits + write_hits; }
    std::uint64_t misses() const { return read_misses + write_misses; }
    std::uint64_t accesses() const { return hits() + misses(); }
  };

  // `future` is for `opt` alone. Throws PolicyError.
  CacheModel(const PolicySpec& spec, std::size_t capacity,
             std::shared_ptr<const NextUses> future = nullptr);

  // From now on no dirty block is evicted. One that the policy gives up is held: it keeps its
  // place, and once cleaned it is the first to go, unless it is used again.
  void hold_dirty_blocks();
  // If so, a write of the block has to wait until another has been cleaned.
  bool lacks_room_for(BlockId block) const { return is_blocked() && !contains(block); }

  [[gnu::always_inline]] Outcome access(BlockId block, Op op) {
    const Slot slot = slots_.find(block);
    if (slot == kNoSlot) {
      const bool admitted = miss(block, op);
      return {.admitted = admitted, .dirty_victims = dirty_victims_};
    }
    count(op, counters_.read_hits, counters_.write_hits);
    warmth_[slot].note_hit();
    if (held_.size() != 0 && end_hold(slot)) {
      dirty_.insert_if(op == Op::Write, slot);
      take_back(*policy_, slot, block, dirty_.contains(slot));
      return {.hit = true, .was_held = true};
    }
    policy_->on_hit(slot, op);
    dirty_.insert_if(op == Op::Write, slot);
    return {.hit = true};
  }

  // Hints that an access is coming, in this order.
  void prefetch_index(BlockId block) const { slots_.prefetch_index(block); }
  void prefetch_slot(BlockId block) const {
    const Slot slot = slots_.guess(block);
    if (slot == kNoSlot) return;
    slots_.prefetch(slot);
    warmth_.prefetch(slot);
    policy_->prefetch(slot);
  }

  // Records that the block was written back. Returns whether it was dirty.
  bool clean(BlockId block);
  void clean_all();
  // Trims the block, dirty or not. Returns whether it was resident.
  bool remove(BlockId block);
  // Trims `count` blocks from `first`, in time that the cache's size bounds.
  void remove_range(BlockId first, std::uint64_t count);

  // Every block stays, and stays dirty if it was. If it throws PolicyError, nothing has changed.
  void switch_policy(const PolicySpec& spec);

  bool contains(BlockId block) const { return slots_.find(block) != kNoSlot; }
  bool is_dirty(BlockId block) const {
    const Slot slot = slots_.find(block);
    return slot != kNoSlot && dirty_.contains(slot);
  }
  std::size_t dirty_count() const { return dirty_.size(); }
  // In address order.
  std::vector<BlockId> dirty_blocks() const;

  std::size_t size() const { return slots_.size(); }
  std::size_t capacity() const { return capacity_; }
  const Counters& counters() const { return counters_; }
  const Policy& policy() const { return *policy_; }

 private:
  // Has no branch, because a mix of reads and writes is not predictable.
  static void count(Op op, std::uint64_t& reads, std::uint64_t& writes) {
    reads += static_cast<std::uint64_t>(op == Op::Read);
    writes += static_cast<std::uint64_t>(op == Op::Write);
  }

  PolicySize policy_size() const { return {capacity_, slots_.capacity()}; }
  bool is_blocked() const { return cleaned_ && dirty_count() == capacity_; }
  bool miss(BlockId block, Op op);
  void evict();
  void evict_clean();
  void note_clean(Slot slot);
  // Returns whether the block was held.
  bool end_hold(Slot slot);

  std::size_t capacity_;
  std::unique_ptr<Policy> policy_;
  BlockNumbers slots_;
  SlotSet dirty_;
  SlotSet held_;
  // Those of them that are clean. It is on the heap so that the model can be moved.
  struct Cleaned {
    SlotLinks links;
    SlotList list{links};
  };
  std::unique_ptr<Cleaned> cleaned_;  // null unless dirty blocks are held
  SlotArray<Warmth> warmth_;
  std::vector<BlockId> dirty_victims_;  // of the last miss
  Counters counters_;
};

}  // namespace blkcache
