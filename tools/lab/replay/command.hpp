#pragma once

#include <optional>
#include <string>

#include "tools/lab/replay/target.hpp"
#include "tools/lab/trace/reader.hpp"

namespace blkcache {

// The flags of `blkcache replay`.
struct ReplayOptions {
  TraceSource trace;
  TargetOptions target;
  unsigned depth = 1;
  std::optional<double> speed;  // none: as fast as the target allows
  bool json = false;
};

inline constexpr unsigned kMaxReplayDepth = 256;

// Throws ValueError for bad usage.
int run_replay(const ReplayOptions& options);

}  // namespace blkcache
