#include "policies/tuning/forecaster.hpp"

#include <algorithm>
#include <array>

namespace blkcache {
namespace {

constexpr std::array kSizeFactors{0.25, 0.5, 1.0, 2.0, 4.0};
// At this many samples all counts are halved, so that the past fades.
constexpr double kMemory = 1 << 20;
constexpr std::size_t kFewestSamples = 1000;

}  // namespace

Forecaster::Forecaster(std::size_t capacity, const PolicySpec& configured, const PolicySpec& active)
    : capacity_(capacity), active_(active), tuner_(capacity) {
  for (const double factor : kSizeFactors) {
    const std::size_t blocks = share_of(capacity, factor);
    if (!sizes_.empty() && sizes_.back().capacity == blocks) continue;
    sizes_.push_back({blocks, Shadow(active, blocks, tuner_.share())});
  }
  start_counting(configured);
}

void Forecaster::start_counting(const PolicySpec& configured) {
  configured_ = configured;
  if (is_auto(configured)) tuner_.configure(configured.params);
  candidate_counts_.assign(Auto::candidates().size(), {});
  for (OtherSize& size : sizes_) size.counts = {};
  accesses_ = 0;
}

void Forecaster::follow(const PolicySpec& configured, const PolicySpec& active) {
  if (active != active_) {
    for (OtherSize& size : sizes_) size.shadow.switch_policy(active);
    active_ = active;
  }
  if (configured != configured_) start_counting(configured);
}

void Forecaster::absorb(const SampleBatch& batch) {
  const std::vector<ShadowCounts>& latest = tuner_.absorb(batch);
  for (std::size_t i = 0; i < latest.size(); ++i) candidate_counts_[i].add(latest[i]);
  for (OtherSize& size : sizes_) size.counts.add(size.shadow.play(batch));
  accesses_ += static_cast<double>(batch.accesses());

  if (candidate_counts_.front().accesses < kMemory) return;
  for (ShadowCounts& counts : candidate_counts_) counts.halve();
  for (OtherSize& size : sizes_) size.counts.halve();
  accesses_ /= 2;
}

// Divides by the accesses that a fair sample would have had. One very hot block, in the sample or
// out of it, changes the number that it did have, but hardly its misses.
Estimate Forecaster::estimate(const PolicySpec& policy, std::size_t capacity,
                              const ShadowCounts& counts, double rate) const {
  const double fair = std::max({accesses_ * rate, counts.misses, 1.0});
  return {policy, capacity, counts.misses / fair, counts.write_backs / fair};
}

Forecast Forecaster::forecast() const {
  const double rate = tuner_.share().rate();
  Forecast result{.sampling_rate = rate,
                  .samples = static_cast<std::uint64_t>(candidate_counts_.front().accesses),
                  .samples_needed = std::max(kFewestSamples, share_of(capacity_, rate))};
  for (std::size_t i = 0; i < candidate_counts_.size(); ++i) {
    result.policies.push_back(
        estimate(Auto::candidates()[i], capacity_, candidate_counts_[i], rate));
  }
  for (const OtherSize& size : sizes_) {
    result.sizes.push_back(estimate(configured_, size.capacity, size.counts, size.shadow.rate()));
    if (size.capacity == capacity_) result.current = result.sizes.back();
  }
  return result;
}

}  // namespace blkcache
