#pragma once

#include <array>
#include <cstdint>
#include <utility>

namespace blkcache {

// Requests that each start where the one before ended.
struct SequentialRun {
  std::uint64_t end = 0;
  std::uint64_t bytes = 0;
  std::uint64_t read_ahead_end = 0;
};

// Follows any number of runs in constant time, by filing each under the offset it expects next.
// Scattered requests displace one only by collision, and it is then found anew.
class StreamTable {
 public:
  // The run that this request continues or starts. Valid until the next call.
  SequentialRun& advance(std::uint64_t offset, std::uint64_t length) {
    SequentialRun run;
    if (SequentialRun& before = entry(offset); before.end == offset) std::swap(run, before);
    run.end = offset + length;
    run.bytes += length;
    return entry(run.end) = run;
  }

 private:
  static constexpr int kIndexBits = 9;

  SequentialRun& entry(std::uint64_t offset) {
    return runs_[static_cast<std::size_t>(offset * 0x9E3779B97F4A7C15 >> (64 - kIndexBits))];
  }

  std::array<SequentialRun, 1 << kIndexBits> runs_{};
};

}  // namespace blkcache
