#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "policies/containers/hash.hpp"
#include "policies/containers/slot_array.hpp"
#include "policies/density/mark.hpp"

namespace blkcache::density {

// The marks of evicted blocks, in four bytes each. It keeps only a fingerprint of an address, so
// one search in about 2,000 finds another block's mark, which costs no more than a poor choice.
class GhostTable {
 public:
  // Forgets all. It has room for at most `ghosts`.
  void reset(std::size_t ghosts) {
    ways_ = std::min(ghosts, kWays);
    sets_ = SlotArray<Set>(std::max<std::size_t>(ghosts / kWays, 1));
    size_ = 0;
  }

  std::size_t size() const { return size_; }
  std::size_t sets() const { return sets_.size(); }

  // Takes the place of the ghost that came into its set first, if that is full.
  void add(BlockId block, Mark mark) {
    if (ways_ == 0) return;
    const std::uint64_t hash = scatter(block);
    Set& set = set_of(hash);
    size_ += static_cast<std::size_t>(set[ways_ - 1] == kFree);
    for (std::size_t way = ways_ - 1; way > 0; --way) set[way] = set[way - 1];
    set[0] = fingerprint(hash) << Mark::kBits | mark.bits();
  }

  // Removes the block's ghost, if it has one. The others in its set are a fair sample of all
  // ghosts: each is shown to `keeps`, and is removed if that returns false.
  template <typename Keeps>
  std::optional<Mark> take(BlockId block, Keeps keeps) {
    const std::uint64_t hash = scatter(block);
    Set& set = set_of(hash);
    std::optional<Mark> found;
    Set kept{};
    std::size_t count = 0;
    for (const std::uint32_t ghost : set) {
      if (ghost == kFree) break;
      --size_;
      if (ghost >> Mark::kBits == fingerprint(hash) && !found) {
        found = Mark(ghost);
      } else if (keeps(Mark(ghost))) {
        kept[count++] = ghost;
      }
    }
    set = kept;
    size_ += count;
    return found;
  }

 private:
  static constexpr std::size_t kWays = 8;
  static constexpr std::uint32_t kFree = 0;
  using Set = std::array<std::uint32_t, kWays>;  // the newest first, and free places last

  static std::uint32_t fingerprint(std::uint64_t hash) {
    return std::max(static_cast<std::uint32_t>(hash) >> Mark::kBits, 1U);
  }
  Set& set_of(std::uint64_t hash) { return sets_[static_cast<Slot>(scale_hash(hash, sets()))]; }

  SlotArray<Set> sets_;
  std::size_t ways_ = 0;
  std::size_t size_ = 0;
};

}  // namespace blkcache::density
