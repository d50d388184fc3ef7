#include "tools/lab/sim/footprint.hpp"

#include <algorithm>
#include <bit>
#include <unordered_set>

#include "policies/containers/hash.hpp"

namespace blkcache {

// It keeps the blocks whose hash is below a limit, and halves that whenever they become too many.
std::uint64_t distinct_blocks(const Spool& trace) {
  constexpr std::size_t kMostKept = 1 << 18;
  std::unordered_set<std::uint64_t> kept;
  int halvings = 0;
  const auto is_left_out = [&](std::uint64_t hash) { return std::countl_zero(hash) < halvings; };
  Spool::Cursor cursor(trace);
  for (TraceRequest request; cursor.next(request);) {
    if (!request.transfers_data()) continue;
    const BlockRange blocks = blocks_touched(request);
    for (BlockId block = blocks.first; block != blocks.end; ++block) {
      if (const std::uint64_t hash = scatter(block); !is_left_out(hash)) kept.insert(hash);
      if (kept.size() <= kMostKept) continue;
      ++halvings;
      std::erase_if(kept, is_left_out);
    }
  }
  return std::uint64_t{kept.size()} << halvings;
}

std::vector<std::size_t> capacities_for(std::uint64_t distinct_blocks) {
  constexpr std::uint64_t kLargest = (std::uint64_t{16} << 30) / kTraceBlockBytes;
  const std::uint64_t all = std::bit_ceil(std::min(distinct_blocks, kLargest));
  std::vector<std::size_t> capacities;
  for (const unsigned divisor : {64, 16, 4, 1}) {
    if (all >= divisor) capacities.push_back(static_cast<std::size_t>(all / divisor));
  }
  return capacities;
}

}  // namespace blkcache
