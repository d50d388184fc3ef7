#pragma once

#include <array>
#include <bit>
#include <chrono>
#include <cstdint>
#include <span>
#include <vector>

#include "daemon/metering/counters.hpp"

namespace blkcache {

// Each doubling of the latency has 2^StepBits buckets, so a percentile is too high by at most one
// part in that many.
template <std::size_t StepBits>
class BasicLatencyHistogram {
 public:
  void record(std::chrono::nanoseconds latency) {
    const auto ns = static_cast<std::uint64_t>(latency.count());
    const auto shift = static_cast<std::size_t>(63 - std::countl_zero(ns | kSteps)) - StepBits;
    buckets_[static_cast<std::size_t>(shift * kSteps + (ns >> shift))].add();
    sum_ns_.add(ns);
    if (ns > max_ns_.get()) max_ns_.set(ns);
  }

  // Of any duration above zero.
  bool has_samples() const { return max_ns_.get() != 0; }

  static LatencySummary summarize(std::span<const BasicLatencyHistogram* const> histograms);
  LatencySummary summary() const { return summarize(std::array{this}); }

 private:
  static constexpr std::size_t kSteps = 1 << StepBits;
  static constexpr std::size_t kBuckets = (65 - StepBits) * kSteps;

  std::array<Counter, kBuckets> buckets_;
  Counter sum_ns_;
  Counter max_ns_;
};

using LatencyHistogram = BasicLatencyHistogram<4>;      // within 6.25%, in 8 KiB
using FineLatencyHistogram = BasicLatencyHistogram<7>;  // within 1%, in 58 KiB

// Summarizes one histogram of each of `owners`.
template <typename Owners, typename Owner>
LatencySummary summarize_all(const Owners& owners, LatencyHistogram Owner::* which) {
  std::vector<const LatencyHistogram*> histograms;
  histograms.reserve(owners.size());
  for (const Owner& owner : owners) histograms.push_back(&(owner.*which));
  return LatencyHistogram::summarize(histograms);
}

}  // namespace blkcache
