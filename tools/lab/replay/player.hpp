#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "backends/backend.hpp"
#include "daemon/disk/stats.hpp"
#include "tools/lab/trace/spool.hpp"

namespace blkcache {

struct ReplayResult {
  struct Traffic {
    LatencySummary latencies;  // one for each request
    std::uint64_t bytes = 0;
  };

  double elapsed_seconds = 0;  // with the sync that follows the last write
  std::uint64_t wrapped_requests = 0;
  std::uint64_t widened_requests = 0;
  std::array<Traffic, 4> traffic;

  const Traffic& of(TraceOp op) const { return traffic[static_cast<std::size_t>(op)]; }
};

// Plays the trace as fast as the target allows, or at most `speed` times as fast as it was
// recorded. Requests start in order, with up to `depth` in flight. A flush waits for all before it,
// and all after it wait for the flush. Stops at the first I/O error, and throws.
ReplayResult replay(const Spool& trace, Backend& target, std::size_t depth,
                    std::optional<double> speed);

}  // namespace blkcache
