#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <random>
#include <stdexcept>
#include <vector>

#include "allocation_counter.hpp"
#include "policies/policy.hpp"

namespace blkcache {

using PolicyFactory = std::function<std::unique_ptr<Policy>(PolicySize)>;

// A plain model of a cache, which throws as soon as its policy breaks the interface's rules.
class CheckedCache {
 public:
  // With a `slot_seed`, slots are handed out at random from a range with room to spare.
  CheckedCache(const PolicyFactory& factory, std::size_t capacity, unsigned slot_seed = 0)
      : capacity_(capacity), scattered_(slot_seed != 0), slot_random_(slot_seed) {
    fit_slots();
    policy_ = factory({capacity_, frames_.size()});
  }

  std::size_t size() const { return slots_.size(); }
  std::size_t capacity() const { return capacity_; }
  bool contains(BlockId block) const { return slots_.contains(block); }
  Policy& policy() { return *policy_; }
  const std::vector<BlockId>& victims() const { return victims_; }
  std::size_t policy_allocations() const { return policy_allocations_; }

  void access(BlockId block, Op op) {
    if (contains(block)) {
      frames_[slots_[block]]->dirty |= op == Op::Write;
      ++frames_[slots_[block]]->hits;
      watch([&] { policy_->on_hit(slots_[block], op); });
      return;
    }
    const bool admitted = policy_->admits(block);
    require(admitted == policy_->admits(block), "admits() changed its answer");
    require(admitted || size() == capacity_, "refused a block although a frame was free");
    watch([&] { policy_->on_miss(block, op); });
    if (admitted) insert(block, op);
  }

  void insert(BlockId block, Op op) {
    if (size() == capacity_) evict();
    const Slot slot = free_slot();
    frames_[slot] = {block, op == Op::Write};
    slots_[block] = slot;
    watch([&] { policy_->on_insert(slot, block, op); });
  }

  void evict(bool with_companions = true) {
    Slot slot = kNoSlot;
    watch([&] { slot = policy_->evict(); });
    do {
      require(slot < frames_.size() && frames_[slot], "evicted a slot that is not resident");
      victims_.push_back(frames_[slot]->block);
      forget(frames_[slot]->block);
      if (with_companions) watch([&] { slot = policy_->evict_companion(); });
    } while (with_companions && slot != kNoSlot);
  }

  void drain() {
    while (size() > 0) evict();
  }

  void clean(BlockId block) {
    if (!contains(block)) return;
    frames_[slots_[block]]->dirty = false;
    watch([&] { policy_->on_clean(slots_[block]); });
  }

  void remove(BlockId block) {
    if (!contains(block)) return;
    watch([&] { policy_->on_remove(slots_[block]); });
    forget(block);
  }

  void resize(std::size_t capacity) {
    while (size() > capacity) evict();
    capacity_ = capacity;
    fit_slots();
    policy_->resize({capacity_, frames_.size()});
  }

  void hand_over(const PolicyFactory& factory) {
    const auto frames = frames_;
    const auto slots = slots_;
    const std::size_t earlier_victims = victims_.size();
    while (size() > 0) {
      if (!policy_->advance_hand()) evict();
    }
    policy_ = factory({capacity_, frames_.size()});
    for (std::size_t i = earlier_victims; i < victims_.size(); ++i) {
      const Slot slot = slots.at(victims_[i]);
      const Op op = frames[slot]->dirty ? Op::Write : Op::Read;
      policy_->on_miss(victims_[i], op);
      policy_->on_insert(slot, victims_[i], op);
      policy_->on_past_hits(slot, std::min(frames[slot]->hits, 2));
    }
    frames_ = frames;
    slots_ = slots;
  }

 private:
  struct Frame {
    BlockId block;
    bool dirty;
    int hits = 0;
  };

  static void require(bool holds, const char* breach) {
    if (!holds) throw std::logic_error(breach);
  }

  template <typename Call>
  void watch(Call call) {
    const std::size_t before = allocations_so_far();
    call();
    policy_allocations_ += allocations_so_far() - before;
  }

  void forget(BlockId block) {
    frames_[slots_[block]].reset();
    slots_.erase(block);
  }

  // The range of slots shrinks too, as far as the resident blocks allow.
  void fit_slots() {
    const std::size_t wanted = scattered_ ? 2 * capacity_ + 5 : capacity_;
    while (frames_.size() > wanted && !frames_.back()) frames_.pop_back();
    frames_.resize(std::max(frames_.size(), wanted));
  }

  Slot free_slot() {
    std::size_t slot = scattered_ ? slot_random_() % frames_.size() : 0;
    while (frames_[slot]) slot = (slot + 1) % frames_.size();
    return static_cast<Slot>(slot);
  }

  std::size_t capacity_;
  bool scattered_;
  std::mt19937 slot_random_;
  std::unique_ptr<Policy> policy_;
  std::vector<std::optional<Frame>> frames_;
  std::map<BlockId, Slot> slots_;
  std::vector<BlockId> victims_;
  std::size_t policy_allocations_ = 0;
};

// What a workload does besides reading and writing, as chances in a thousand steps.
struct Disturbances {
  unsigned cleans = 0;
  unsigned removals = 0;
  unsigned early_evictions = 0;
  unsigned resizes = 0;
};
inline constexpr Disturbances kAllDisturbances{100, 40, 40, 5};

// Draws from a hot set, a wider set, a loop and a scan, at both ends of the address space.
class RandomBlocks {
 public:
  RandomBlocks(std::size_t capacity, unsigned seed) : capacity_(capacity), random_(seed) {}

  BlockId next() {
    const std::size_t kind = random_() % 10;
    if (kind < 4) return random_() % (capacity_ / 2 + 1);
    if (kind < 7) return random_() % (3 * capacity_ + 2) * 5;
    if (kind < 9) return ~BlockId{0} - loop_++ % (capacity_ + 2);
    return scan_++;
  }

 private:
  std::size_t capacity_;
  std::mt19937 random_;
  BlockId loop_ = 0;
  BlockId scan_ = 1'000'000;
};

inline void exercise(CheckedCache& cache, int steps, Disturbances chances, unsigned seed = 1) {
  const std::size_t usual_capacity = cache.capacity();
  RandomBlocks blocks(usual_capacity, seed);
  std::mt19937 random(seed + 1);
  const auto happens = [&](unsigned chance) { return random() % 1000 < chance; };
  for (int step = 0; step < steps; ++step) {
    const BlockId block = blocks.next();
    cache.access(block, happens(300) ? Op::Write : Op::Read);
    if (happens(chances.cleans)) cache.clean(blocks.next());
    if (happens(chances.removals)) cache.remove(blocks.next());
    if (happens(chances.early_evictions) && cache.size() > 0) cache.evict();
    if (happens(chances.resizes)) cache.resize(1 + random() % (2 * usual_capacity));
  }
}

}  // namespace blkcache
