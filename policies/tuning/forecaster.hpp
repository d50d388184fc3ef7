#pragma once

#include <cstddef>
#include <vector>

#include "policies/tuning/forecast.hpp"
#include "policies/tuning/tuner.hpp"

namespace blkcache {

// Estimates how other policies and other sizes would do: the former from a Tuner's shadows, the
// latter from shadows of its own that run the policy at work. Not thread-safe.
class Forecaster {
 public:
  // `active` is `configured`, or the candidate that `auto` follows.
  Forecaster(std::size_t capacity, const PolicySpec& configured, const PolicySpec& active);

  std::size_t capacity() const { return capacity_; }
  const Tuner& tuner() const { return tuner_; }

  void absorb(const SampleBatch& batch);
  // The cache has switched. A new `configured` starts the counts again. Throws std::bad_alloc.
  void follow(const PolicySpec& configured, const PolicySpec& active);

  Forecast forecast() const;

 private:
  struct OtherSize {
    std::size_t capacity;
    Shadow shadow;
    ShadowCounts counts;
  };

  void start_counting(const PolicySpec& configured);
  Estimate estimate(const PolicySpec& policy, std::size_t capacity, const ShadowCounts& counts,
                    double rate) const;

  std::size_t capacity_;
  PolicySpec configured_;
  PolicySpec active_;
  Tuner tuner_;
  std::vector<ShadowCounts> candidate_counts_;
  std::vector<OtherSize> sizes_;
  double accesses_ = 0;  // sampled or not
};

}  // namespace blkcache
