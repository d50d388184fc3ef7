#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "policies/registry.hpp"

namespace blkcache {

// How a cache would have done on the workload so far. Ratios are to all accesses.
struct Estimate {
  PolicySpec policy;
  std::size_t capacity = 0;
  double miss_ratio = 0;
  double write_back_ratio = 0;
};

struct Forecast {
  double sampling_rate = 0;
  std::uint64_t samples = 0;
  std::uint64_t samples_needed = 0;

  Estimate current;
  std::vector<Estimate> policies;  // at the current size: the candidates of `auto`
  std::vector<Estimate> sizes;     // with the current policy, ascending; `current` is among them

  bool is_ready() const { return samples >= samples_needed; }
};

}  // namespace blkcache
