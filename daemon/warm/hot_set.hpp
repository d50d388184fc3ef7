#pragma once

#include <cstdint>
#include <vector>

#include "policies/handover.hpp"

namespace blkcache {

// Adjacent blocks that were equally warm.
struct HotRun {
  BlockId first = 0;
  std::uint32_t blocks = 0;
  Warmth warmth;
};

// The warmest first, and within each warmth in address order, which devices read fastest.
using HotSet = std::vector<HotRun>;

// Sorts `residents`.
HotSet make_hot_set(std::vector<Resident>& residents);

}  // namespace blkcache
