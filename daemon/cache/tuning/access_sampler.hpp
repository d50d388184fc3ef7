#pragma once

#include <array>

#include "daemon/cache/common/geometry.hpp"
#include "daemon/cache/common/mode_rules.hpp"
#include "daemon/cache/tuning/advisor.hpp"

namespace blkcache {

// Tells the shadow caches what one worker's requests told the policy.
class AccessSampler {
 public:
  AccessSampler(Advisor& advisor, const Geometry& geometry)
      : advisor_(advisor), geometry_(geometry) {}

  // For a request that has succeeded.
  void sample(const Request& request, ModeRules mode, std::chrono::nanoseconds now);

 private:
  SampleBatch& batch() { return batches_[full_batches_]; }
  void pass_on();

  Advisor& advisor_;
  const Geometry& geometry_;
  // Full ones wait here while the shadows are busy.
  std::array<SampleBatch, 8> batches_;
  std::size_t full_batches_ = 0;
};

}  // namespace blkcache
