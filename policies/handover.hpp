#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "policies/containers/slot_set.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// How often a block was hit since it came in, as far as any policy needs to know to call it hot.
class Warmth {
 public:
  static constexpr std::uint8_t kMax = 2;

  Warmth() = default;
  explicit Warmth(std::uint8_t hits) : hits_(hits) {}

  std::uint8_t hits() const { return hits_; }
  void note_hit() { hits_ = static_cast<std::uint8_t>(hits_ + (hits_ < kMax ? 1 : 0)); }

 private:
  std::uint8_t hits_ = 0;
};

// What a cache knows of a block, whichever policy it runs.
struct Resident {
  BlockId block;
  bool dirty;
  Warmth warmth;
};

// Moves the coldest resident, and its companions, to a policy that has room for them, by replaying
// the arrival and the hits of each. `place(slot)` gives its slot there, and a Resident. Returns how
// many have moved.
template <typename Place>
std::size_t hand_over_coldest(Policy& from, Policy& to, Place place) {
  std::size_t moved = 0;
  for (Slot old_slot = from.evict(); old_slot != kNoSlot; old_slot = from.evict_companion()) {
    const auto [slot, resident] = place(old_slot);
    const Op op = resident.dirty ? Op::Write : Op::Read;
    to.on_miss(resident.block, op);
    to.on_insert(slot, resident.block, op);
    to.on_past_hits(slot, resident.warmth.hits());
    ++moved;
  }
  return moved;
}

template <typename Place>
void hand_over_all(Policy& from, Policy& to, std::size_t residents, Place place) {
  while (residents > 0) residents -= hand_over_coldest(from, to, place);
}

// Stands in for two policies while the residents move from one to the other, coldest first and a
// few at a time, so that a switch need not stop the cache.
class Handover final : public Policy {
 public:
  Handover(std::unique_ptr<Policy> successor, std::size_t slots)
      : successor_(std::move(successor)) {
    moved_.resize(slots);
  }

  void begin(std::unique_ptr<Policy> predecessor, std::size_t residents) {
    predecessor_ = std::move(predecessor);
    left_ = residents;
  }

  // Returns whether all have moved. `describe(slot)` gives a Resident.
  template <typename Describe>
  bool move_some(std::size_t steps, Describe describe) {
    for (; steps > 0 && left_ > 0; --steps) {
      if (predecessor_->advance_hand()) continue;
      left_ -= hand_over_coldest(*predecessor_, *successor_, [&](Slot slot) {
        moved_.insert_if(true, slot);
        return std::pair(slot, describe(slot));
      });
    }
    return left_ == 0;
  }

  std::unique_ptr<Policy> finish() {
    assert(left_ == 0);
    return std::move(successor_);
  }

  bool admits(BlockId block) const override { return successor_->admits(block); }
  void on_miss(BlockId block, Op op) override { successor_->on_miss(block, op); }

  // The successor has the coldest blocks, once it has any.
  Slot evict() override {
    evictor_ = moved_.size() > 0 ? successor_.get() : predecessor_.get();
    return forget(evictor_->evict());
  }
  Slot evict_companion() override {
    return evictor_ == nullptr ? kNoSlot : forget(evictor_->evict_companion());
  }

  void on_insert(Slot slot, BlockId block, Op op) override {
    moved_.insert_if(true, slot);
    successor_->on_insert(slot, block, op);
  }
  // Hits could keep the predecessor's hand going round for ever. Warmth carries them over instead.
  void on_hit(Slot slot, Op op) override {
    if (moved_.contains(slot)) successor_->on_hit(slot, op);
  }
  void on_past_hits(Slot slot, int hits) override { successor_->on_past_hits(slot, hits); }
  void on_clean(Slot slot) override { holder_of(slot).on_clean(slot); }
  void on_remove(Slot slot) override {
    holder_of(slot).on_remove(slot);
    forget(slot);
  }

  void resize(PolicySize size) override {
    predecessor_->resize(size);
    successor_->resize(size);
    moved_.resize(size.slots);
  }

  PolicyState state() const override { return successor_->state(); }

 private:
  Policy& holder_of(Slot slot) { return moved_.contains(slot) ? *successor_ : *predecessor_; }

  Slot forget(Slot slot) {
    if (slot != kNoSlot && !moved_.erase(slot)) --left_;
    return slot;
  }

  std::unique_ptr<Policy> predecessor_;
  std::unique_ptr<Policy> successor_;
  Policy* evictor_ = nullptr;
  SlotSet moved_;
  std::size_t left_ = 0;  // with the predecessor
};

}  // namespace blkcache
