#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "policies/density/mark.hpp"

namespace blkcache::density {

// Learns how often blocks of each kind come back at each age, and from that what a block is worth:
// the hits that it promises for each unit of time that it holds a place in the cache.
class ReuseOdds {
 public:
  // Ages go in bands of half an octave. The last band lies beyond any horizon.
  static constexpr unsigned kBands = 2 * Mark::kTickBits;

  // Forgets all. Ages are in ticks, and those up to `burst` count as the same use.
  void reset(std::size_t capacity, std::uint64_t misses_per_tick, std::uint32_t burst);

  bool is_beyond_horizon(std::uint32_t age) const { return band_of(age) >= end_band_; }
  float worth(Mark mark, std::uint32_t now) const {
    return worth_[band_of(mark.age(now))][mark.kind()];
  }

  void note_return(Mark mark, std::uint32_t age) {
    latest_[band_of(age)].returns[mark.kind()] += 1;
  }
  // `blocks` such as this one have stayed away for one more miss.
  void note_waiting(Mark mark, std::uint32_t age, float blocks) {
    latest_[band_of(age)].waiting[mark.kind()] += blocks;
  }
  // Works the notes of the last `misses` into worth().
  void learn(std::uint64_t misses);

 private:
  using ByKind = std::array<float, kKinds>;
  struct Evidence {
    ByKind returns;
    ByKind waiting;  // in blocks times misses
  };

  // The exponent of a float and the first bit after it.
  static unsigned band_of(std::uint32_t age) {
    constexpr unsigned kBandOfOne = 254;
    const auto as_float = static_cast<float>(static_cast<std::int32_t>(std::max(age, 1U)));
    return (std::bit_cast<std::uint32_t>(as_float) >> 22) - kBandOfOne;
  }

  ByKind rates_of_return(unsigned band) const;
  void rate_kind(unsigned kind, const std::array<ByKind, kBands>& rates);

  float capacity_ = 1;
  unsigned first_band_ = 0;
  unsigned end_band_ = 0;
  std::array<float, kBands> middles_{};  // of each band, in misses
  std::array<float, kBands> widths_{};
  std::array<Evidence, kBands> latest_{};
  std::array<Evidence, kBands> recent_{};
  std::array<Evidence, kBands> lasting_{};
  std::array<ByKind, kBands> worth_{};
};

}  // namespace blkcache::density
