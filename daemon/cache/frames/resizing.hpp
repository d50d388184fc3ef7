#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "daemon/cache/frames/frame_table.hpp"
#include "daemon/cache/frames/renumbered_policy.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// In frames.
struct ShardSize {
  std::size_t capacity;  // for the policy
  std::size_t spare;     // for dirty victims, so that a miss need not wait for their write
  std::size_t ahead;     // for blocks read ahead

  std::size_t slots() const { return capacity + spare + ahead; }
  bool operator==(const ShardSize&) const = default;
};

// One shard's way to a new size. It brings the memory that the way needs, and leaves with what is
// needed no more, so that neither is mapped or unmapped under the shard's lock.
struct Resizing {
  enum class Stage : std::uint8_t {
    Evict,     // until the blocks fit
    Pack,      // frames move out of the slots that will go, if any will
    HandOver,  // and then a new policy takes over, with the new numbers
    Reindex,
    ResizeFrames,
    ResizePolicy,
  };

  // Throws std::bad_alloc.
  Resizing(std::size_t slots_now, ShardSize target, const PolicySpec& policy)
      : size(target), shrinks(size.slots() < slots_now), parts(size.slots()) {
    if (!shrinks) return;
    stand_in = std::make_unique<RenumberedPolicy>(slots_now);
    handover = std::make_unique<Handover>(make_policy(policy, {size.capacity, size.slots()}),
                                          size.slots());
  }

  const ShardSize size;
  const bool shrinks;
  Stage stage = Stage::Evict;
  FrameTable::Parts parts;
  std::unique_ptr<RenumberedPolicy> stand_in;
  std::unique_ptr<Handover> handover;
  std::unique_ptr<Policy> retired;
};

}  // namespace blkcache
