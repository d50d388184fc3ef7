#pragma once

#include <atomic>
#include <chrono>
#include <optional>
#include <span>

#include "config/settings.hpp"
#include "daemon/async/event.hpp"
#include "daemon/async/mutex.hpp"
#include "daemon/async/time_source.hpp"
#include "daemon/cache/tuning/shadow_shifts.hpp"
#include "policies/tuning/forecaster.hpp"

namespace blkcache {

// The shadow caches, as all workers share them. Each worker samples into a batch of its own, and
// plays it here when it is full.
class Advisor {
 public:
  explicit Advisor(const TimeSource& time) : time_(time) {}

  // What to sample. It is empty while the shadows are off or at rest.
  AddressShare share(std::chrono::nanoseconds now) const {
    if (now < next_shift_.load(std::memory_order_relaxed)) return {};
    return share_.load(std::memory_order_relaxed);
  }
  // It does not wait, but returns false if someone else has the shadows.
  bool try_absorb(std::span<const SampleBatch> batches);

  // The cache now has these settings, and runs `active`. A new size starts the shadows afresh.
  void follow(const CacheSettings& settings, const PolicySpec& active);

  // Where `auto` should start.
  PolicySpec cheapest() const;
  std::optional<Tuner::Proposal> proposal() const;
  std::optional<Forecast> forecast() const;

  Event has_proposal;

 private:
  void absorb(const SampleBatch& batch) REQUIRES(mutex_);
  std::optional<Tuner::Proposal> proposal_locked() const REQUIRES(mutex_);

  const TimeSource& time_;
  std::atomic<std::chrono::nanoseconds> next_shift_{};
  std::atomic<AddressShare> share_;
  mutable Mutex mutex_;
  ShadowShifts shifts_ GUARDED_BY(mutex_);
  std::optional<Forecaster> shadows_ GUARDED_BY(mutex_);
  std::optional<PolicySpec> followed_by_auto_ GUARDED_BY(mutex_);
};

}  // namespace blkcache
