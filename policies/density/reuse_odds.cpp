#include "policies/density/reuse_odds.hpp"

#include <cmath>

namespace blkcache::density {
namespace {

// The figures here were fitted to traces; docs/performance.md names them.

// After so many capacities of misses, evidence counts half.
constexpr float kRecentHalfLife = 0.1F;
constexpr float kLastingHalfLife = 48;
constexpr float kShareOfRecent = 0.9F;

// Before there is evidence, a block of age A is expected back at a rate of so much divided by A.
// The hope for a block that was used once is what keeps the start of a long loop in the cache.
constexpr float kHopeForOnce = 1.5F;
constexpr float kHopeForBurst = 0.1F;
constexpr float kHopeForEachReturn = 0.5F;
constexpr float kGainOfEachReturn = 1.3F;  // over the level below

// How many returns it takes to outweigh a guess. Part of it grows with the cache, since blocks
// come back in runs, and a run is little more evidence than one block.
struct Doubt {
  float fixed;
  float per_block;

  float returns(float capacity) const { return fixed + per_block * capacity; }
};
constexpr Doubt kDoubtOfOnce{1, 0.003F};
constexpr Doubt kDoubtOfLevel{8, 0.016F};
constexpr Doubt kDoubtOfKind{2, 0.004F};
constexpr Doubt kDoubtOfRecent{4, 0.002F};

// The rate that the evidence shows, drawn towards `guess` while there is little of it.
float weigh(float returns, float waiting, float guess, float doubt) {
  return (returns + doubt) * guess / (waiting * guess + doubt);
}

// The least age in a band. Band 1 is empty, since no whole number lies between 1.5 and 2.
float start_of(unsigned band) {
  return std::ceil(std::ldexp(band % 2 == 0 ? 1.0F : 1.5F, static_cast<int>(band / 2)));
}

}  // namespace

void ReuseOdds::reset(std::size_t capacity, std::uint64_t misses_per_tick, std::uint32_t burst) {
  *this = {};
  capacity_ = static_cast<float>(capacity);
  first_band_ = band_of(burst + 1);
  end_band_ = band_of(static_cast<std::uint32_t>(kHorizon * capacity / misses_per_tick));
  const auto tick = static_cast<float>(misses_per_tick);
  for (unsigned band = first_band_; band < end_band_; ++band) {
    middles_[band] = (start_of(band + 1) + start_of(band)) * tick / 2;
    widths_[band] = (start_of(band + 1) - start_of(band)) * tick;
  }
  learn(0);
}

void ReuseOdds::learn(std::uint64_t misses) {
  const float turnover = static_cast<float>(misses) / capacity_;
  const auto fold = [&](std::array<Evidence, kBands>& past, float half_life) {
    constexpr float kFloor = 1e-6F;  // so that nothing fades to a denormal number, which is slow
    const float fading = std::exp2(-turnover / half_life);
    for (unsigned band = first_band_; band < end_band_; ++band) {
      for (unsigned kind = 0; kind < kKinds; ++kind) {
        float& returns = past[band].returns[kind];
        float& waiting = past[band].waiting[kind];
        returns = returns * fading + latest_[band].returns[kind] + kFloor;
        waiting = waiting * fading + latest_[band].waiting[kind] + kFloor;
      }
    }
  };
  fold(recent_, kRecentHalfLife);
  fold(lasting_, kLastingHalfLife);
  latest_ = {};

  std::array<ByKind, kBands> rates{};
  for (unsigned band = first_band_; band < end_band_; ++band) rates[band] = rates_of_return(band);
  for (unsigned kind = 0; kind < kKinds; ++kind) rate_kind(kind, rates);
  for (unsigned band = 0; band < first_band_; ++band) worth_[band] = worth_[first_band_];
}

// For each miss. Every estimate starts from a broader one: a level's from the level below, a kind's
// from its level's, and that of recent times from the lasting one.
ReuseOdds::ByKind ReuseOdds::rates_of_return(unsigned band) const {
  const Evidence& lasting = lasting_[band];
  const Evidence& recent = recent_[band];
  const float age = middles_[band];
  ByKind guesses{};
  float below = 0;
  for (unsigned level = 0; level < kLevels; ++level) {
    const unsigned kind = 2 * level;
    const float returns = lasting.returns[kind] + lasting.returns[kind + 1];
    const float waiting = lasting.waiting[kind] + lasting.waiting[kind + 1];
    if (level == kOnce) {
      below = weigh(returns, waiting, kHopeForOnce / age, kDoubtOfOnce.returns(capacity_));
    } else if (level != kBurst) {
      below = weigh(returns, waiting, below * kGainOfEachReturn + kHopeForEachReturn / age,
                    kDoubtOfLevel.returns(capacity_));
    }
    guesses[kind] = guesses[kind + 1] =
        level == kBurst ? kHopeForBurst / age * std::sqrt(capacity_ / age) : below;
  }
  ByKind rates{};
  for (unsigned kind = 0; kind < kKinds; ++kind) {
    const float ever = weigh(lasting.returns[kind], lasting.waiting[kind], guesses[kind],
                             kDoubtOfKind.returns(capacity_));
    const float lately =
        weigh(recent.returns[kind], recent.waiting[kind], ever, kDoubtOfRecent.returns(capacity_));
    rates[kind] = kShareOfRecent * lately + (1 - kShareOfRecent) * ever;
  }
  return rates;
}

// A block is worth the best ratio of hits to time that keeping it up to some later age would give.
// From the oldest band down, a band joins the stretch after it whenever that raises its ratio.
void ReuseOdds::rate_kind(unsigned kind, const std::array<ByKind, kBands>& rates) {
  struct Stretch {
    float hits;  // for each block that begins it
    float time;
  };
  const auto stretch_of = [](float rate, float width) {
    const float x = rate * width;
    const float time = width * (1 + x / 2) / (1 + x + x * x / 2);  // near (1 - e^-x) / rate
    return Stretch{time * rate, time};
  };
  std::array<Stretch, kBands> later{};  // the nearest last; each is better than the one beyond it
  std::size_t count = 0;
  const auto extend = [&later](Stretch stretch, std::size_t& left) {
    for (; left > 0 && later[left - 1].hits * stretch.time > stretch.hits * later[left - 1].time;
         --left) {
      const float staying = 1 - stretch.hits;
      stretch = {stretch.hits + staying * later[left - 1].hits,
                 stretch.time + staying * later[left - 1].time};
    }
    return stretch;
  };
  for (unsigned band = end_band_; band-- > first_band_;) {
    std::size_t left = count;
    const Stretch from_middle = extend(stretch_of(rates[band][kind], widths_[band] / 2), left);
    worth_[band][kind] = from_middle.time > 0 ? from_middle.hits / from_middle.time : 0;
    const Stretch from_start = extend(stretch_of(rates[band][kind], widths_[band]), count);
    later[count++] = from_start;
  }
}

}  // namespace blkcache::density
