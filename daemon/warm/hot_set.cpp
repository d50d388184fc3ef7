#include "daemon/warm/hot_set.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace blkcache {

HotSet make_hot_set(std::vector<Resident>& residents) {
  std::ranges::sort(residents, {}, [](const Resident& resident) {
    return std::pair(Warmth::kMax - resident.warmth.hits(), resident.block);
  });
  const auto continues = [](const HotRun& run, const Resident& resident) {
    return run.first + run.blocks == resident.block &&
           run.warmth.hits() == resident.warmth.hits() &&
           run.blocks < std::numeric_limits<std::uint32_t>::max();
  };
  HotSet runs;
  for (const Resident& resident : residents) {
    if (runs.empty() || !continues(runs.back(), resident)) {
      runs.push_back({.first = resident.block, .warmth = resident.warmth});
    }
    ++runs.back().blocks;
  }
  return runs;
}

}  // namespace blkcache
