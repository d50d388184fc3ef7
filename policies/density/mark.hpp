#pragma once

#include <algorithm>
#include <cstdint>

#include "policies/types.hpp"

namespace blkcache::density {

// Time passes with misses, and is counted in ticks. At most this many make one capacity of misses.
inline constexpr std::uint32_t kTicksPerCapacity = 256;
// A block that has not been used for this many capacities of misses is not expected back.
inline constexpr std::uint32_t kHorizon = 32;

// How a block has been used: once, in one burst, or again after more and more pauses.
inline constexpr unsigned kOnce = 0;
inline constexpr unsigned kBurst = 1;
inline constexpr unsigned kLevels = 8;
// Each level is two kinds of block, by whether its last use was a write.
inline constexpr unsigned kKinds = 2 * kLevels;

// All that is known of a block, resident or not: its kind, and the tick of its last use.
class Mark {
 public:
  static constexpr unsigned kKindBits = 4;
  static constexpr unsigned kTickBits = 14;  // so that ages wrap round at twice the horizon
  static constexpr unsigned kBits = kKindBits + kTickBits;

  Mark() = default;
  explicit Mark(std::uint32_t bits) : bits_(bits & ((1U << kBits) - 1)) {}
  Mark(unsigned level, Op op, std::uint32_t tick)
      : Mark(tick << kKindBits | level << 1 | static_cast<unsigned>(op == Op::Write)) {}

  std::uint32_t bits() const { return bits_; }
  unsigned kind() const { return bits_ % kKinds; }
  std::uint32_t age(std::uint32_t now) const { return (now - tick()) % (1U << kTickBits); }

  Mark used_in_same_burst(Op op) const { return {std::max(level(), kBurst), op, tick()}; }
  // Beyond the first few, each level is half as likely to be left, so that three bits count far.
  Mark used_after_pause(Op op, std::uint32_t now) const {
    constexpr unsigned kLastSureLevel = kBurst + 2;
    const unsigned odds = 1U << (std::max(level(), kLastSureLevel) - kLastSureLevel);
    const auto rises = static_cast<unsigned>(((now + tick()) & (odds - 1)) == 0);
    return {std::clamp(level() + rises, kBurst + 1, kLevels - 1), op, now};
  }

 private:
  unsigned level() const { return kind() / 2; }
  std::uint32_t tick() const { return bits_ >> kKindBits; }

  std::uint32_t bits_ = 0;
};

static_assert(kKinds == 1U << Mark::kKindBits);
static_assert(2 * kHorizon * kTicksPerCapacity == 1U << Mark::kTickBits);

}  // namespace blkcache::density
