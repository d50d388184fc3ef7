#include "tools/lab/probe/survey.hpp"

#include <algorithm>
#include <numeric>
#include <random>

#include "backends/to_size.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kMaxSpanBytes = std::uint64_t{1} << 30;
constexpr std::uint64_t kMinStrideBytes = 32 << 10;
constexpr std::uint64_t kMinWritesPerStride = 16;
constexpr std::uint64_t kMaxWritesPerStride = 64;

std::vector<std::uint64_t> scattered_offsets(std::uint64_t span_bytes) {
  std::vector<std::uint64_t> offsets(to_size(span_bytes / kProbeRequestBytes));
  std::iota(offsets.begin(), offsets.end(), 0);
  std::ranges::shuffle(offsets, std::mt19937_64());  // the same each time, so that runs compare
  offsets.resize(offsets.size() / 8);
  for (std::uint64_t& offset : offsets) offset *= kProbeRequestBytes;
  return offsets;
}

std::vector<StrideCost> time_strides(Subject& subject, std::uint64_t span_bytes, double seconds) {
  std::vector<StrideCost> costs;
  for (auto stride = kMinStrideBytes; stride * kMinWritesPerStride <= span_bytes; stride *= 2) {
    std::vector<std::uint64_t> offsets(to_size(std::min(span_bytes / stride, kMaxWritesPerStride)));
    for (std::size_t i = 0; i < offsets.size(); ++i) offsets[i] = i * stride;
    subject.run(IoKind::Write, std::span(offsets).first(1), seconds);  // getting there is not timed
    const Pass pass = subject.run(IoKind::Write, std::span(offsets).subspan(1), seconds);
    costs.push_back({stride, pass.seconds_per_request()});
  }
  return costs;
}

// Below the erase block, a stride twice as long changes erase block twice as often; from there on,
// every write does. So half way up the rise comes just before its top.
void estimate_erase_block(Survey& result) {
  const auto& strides = result.strides;
  const double floor = strides.front().seconds_per_write;
  const double top = strides.back().seconds_per_write;
  const auto risen = [&](const StrideCost& cost) {
    return (cost.seconds_per_write - floor) / (top - floor);
  };
  if (top < 3 * floor) {
    result.no_erase_block_because = "distant writes cost about as much as near ones";
    return;
  }
  if (result.scattered_reads.seconds_per_request() >
      3 * result.sorted_reads.seconds_per_request()) {
    result.no_erase_block_because = "scattered reads are slow too, as on a disk that seeks";
    return;
  }
  const auto knee = std::ranges::find_if(strides, [&](const auto& at) { return risen(at) > 0.75; });
  const bool stays_level =
      knee + 1 != strides.end() && std::all_of(knee, strides.end(), [&](const StrideCost& cost) {
        return risen(cost) > 0.7 && risen(cost) < 1.4;
      });
  if (stays_level && risen(*(knee - 1)) > 0.25) {
    result.erase_block_bytes = knee->stride_bytes;
  } else {
    result.no_erase_block_because = "the cost of distance does not rise evenly and then level off";
  }
}

}  // namespace

Survey survey(Subject& subject, std::uint64_t device_bytes, double seconds_per_pass) {
  Survey result{.span_bytes = std::min(device_bytes, kMaxSpanBytes)};
  const std::vector<std::uint64_t> scattered = scattered_offsets(result.span_bytes);
  std::vector<std::uint64_t> sorted = scattered;
  std::ranges::sort(sorted);

  result.sorted_writes = subject.run(IoKind::Write, sorted, seconds_per_pass);
  result.scattered_writes = subject.run(IoKind::Write, scattered, seconds_per_pass);
  // Only blocks that were written: a device can answer for the others without reading anything.
  std::vector<std::uint64_t> written = result.sorted_writes.offsets;
  result.sorted_reads = subject.run(IoKind::Read, written, seconds_per_pass);
  std::ranges::shuffle(written, std::mt19937_64());
  result.scattered_reads = subject.run(IoKind::Read, written, seconds_per_pass);

  result.strides = time_strides(subject, result.span_bytes, seconds_per_pass / 2);
  estimate_erase_block(result);
  return result;
}

}  // namespace blkcache
