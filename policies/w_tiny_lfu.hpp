#pragma once

#include <cstddef>
#include <cstdint>

#include "policies/containers/frequency_sketch.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/description.hpp"
#include "policies/policy.hpp"

namespace blkcache {

// W-TinyLFU (Einziger, Friedman and Manes, 2017). New blocks pass through a small LRU window. One
// that leaves it enters the main cache, a segmented LRU, only if it has lately been accessed more
// often than the block it would displace.
class WTinyLfu final : public Policy {
 public:
  static PolicyDescription describe() {
    return {"w-tinylfu",
            "A frequency sketch decides who may move from a small window to the main cache",
            {{"window", "share of the cache for new blocks", 0.01, 0, 1},
             {"protected", "share of the main cache for blocks that were hit there", 0.8, 0, 1}}};
  }

  WTinyLfu(PolicySize size, const PolicyParams& params)
      : window_share_(params.at("window")),
        protected_share_(params.at("protected")),
        sketch_(size.capacity) {
    resize(size);
  }

  Slot evict() override {
    SlotList& main = probation_.empty() ? protected_ : probation_;
    if (main.empty()) return window_.pop_oldest();
    if (window_.size() < window_size_) return main.pop_oldest();
    const Slot candidate = window_.pop_oldest();
    if (frequency(candidate) <= frequency(main.oldest())) return candidate;
    const Slot victim = main.pop_oldest();
    enter(candidate, Segment::Probation);
    return victim;
  }

  void on_insert(Slot slot, BlockId block, Op /*op*/) override {
    blocks_[slot] = block;
    sketch_.count(block);
    enter(slot, Segment::Window);
    spill_into_probation();
  }

  void on_hit(Slot slot, Op /*op*/) override {
    sketch_.count(blocks_[slot]);
    on_remove(slot);
    enter(slot, segments_[slot] == Segment::Window ? Segment::Window : Segment::Protected);
    spill_into_probation();
  }

  void prefetch(Slot slot) const override {
    links_.prefetch(slot);
    blocks_.prefetch(slot);
    segments_.prefetch(slot);
  }

  void on_remove(Slot slot) override { list(segments_[slot]).remove(slot); }

  void resize(PolicySize size) override {
    window_size_ = share_of(size.capacity, window_share_);
    protected_size_ = share_of(size.capacity - window_size_, protected_share_);
    spill_into_probation();
    if (size.capacity != sketch_.capacity()) sketch_ = FrequencySketch(size.capacity);
    links_.resize(size.slots);
    blocks_.resize(size.slots);
    segments_.resize(size.slots);
  }

  PolicyState state() const override { return {{"protected", protected_.size()}}; }

 private:
  enum class Segment : std::uint8_t { Window, Probation, Protected };

  unsigned frequency(Slot slot) const { return sketch_.estimate(blocks_[slot]); }

  SlotList& list(Segment segment) {
    if (segment == Segment::Window) return window_;
    return segment == Segment::Probation ? probation_ : protected_;
  }

  void enter(Slot slot, Segment segment) {
    segments_[slot] = segment;
    list(segment).push_newest(slot);
  }

  void spill_into_probation() {
    while (window_.size() > window_size_) enter(window_.pop_oldest(), Segment::Probation);
    while (protected_.size() > protected_size_) enter(protected_.pop_oldest(), Segment::Probation);
  }

  double window_share_;
  double protected_share_;
  std::size_t window_size_ = 0;
  std::size_t protected_size_ = 0;
  FrequencySketch sketch_;
  SlotLinks links_;
  SlotList window_{links_};
  SlotList probation_{links_};
  SlotList protected_{links_};
  SlotArray<BlockId> blocks_;
  SlotArray<Segment> segments_;
};

}  // namespace blkcache
