#include "daemon/control/recommendation.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "config/policy_value.hpp"
#include "config/units.hpp"
#include "policies/auto.hpp"

namespace blkcache {
namespace {

// Less than this many hits in an access is within the estimates' error.
constexpr double kNoticeable = 0.01;
// The share of the misses that a change must save. A policy is free, but RAM is not.
constexpr double kWorthASwitch = 0.03;
constexpr double kWorthADoubling = 0.1;
// Smaller is advised only if it adds less than this share of the misses.
constexpr double kHarmless = 0.02;

class Judge {
 public:
  Judge(const Advice& advice, const Forecast& forecast) : advice_(advice), forecast_(forecast) {}

  Recommendation verdict() const {
    const Estimate* other = better_policy();
    const Estimate* larger = better_size();
    if (other != nullptr && (larger == nullptr || 2 * gain(*other) >= gain(*larger))) {
      return advise("switch_policy", *other,
                    fmt::format("Set cache.policy to {}, or to auto: {}.",
                                short_policy_text(other->policy), effect(*other)));
    }
    if (larger != nullptr) {
      return advise(
          "grow", *larger,
          fmt::format("Raise cache.size to {}: {}.", size_text(*larger), effect(*larger)));
    }
    if (const Estimate* smaller = sufficient_size()) {
      return advise("shrink", *smaller,
                    fmt::format("If RAM is short, lower cache.size to {}: the hit ratio would stay "
                                "at about {}.",
                                size_text(*smaller), hit_ratio(*smaller)));
    }
    return advise("keep", forecast_.current,
                  "Keep these settings: no other policy or size would gain enough.");
  }

 private:
  double gain(const Estimate& other) const {
    return forecast_.current.miss_ratio - other.miss_ratio;
  }
  bool saves(const Estimate& other, double share) const {
    return gain(other) >= std::max(kNoticeable, share * forecast_.current.miss_ratio);
  }

  const Estimate* better_policy() const {
    if (is_auto(advice_.policy)) return nullptr;  // it is on its way there, or has a reason not to
    const Estimate& best = *std::ranges::min_element(forecast_.policies, {}, &Estimate::miss_ratio);
    return best.policy != advice_.policy && saves(best, kWorthASwitch) ? &best : nullptr;
  }

  const Estimate* better_size() const {
    const auto found = std::ranges::find_if(forecast_.sizes, [&](const Estimate& size) {
      const double doublings = std::log2(static_cast<double>(size.capacity) /
                                         static_cast<double>(forecast_.current.capacity));
      return doublings > 0 && saves(size, doublings * kWorthADoubling);
    });
    return found == forecast_.sizes.end() ? nullptr : &*found;
  }

  const Estimate* sufficient_size() const {
    const double harmless = std::min(kNoticeable, kHarmless * forecast_.current.miss_ratio);
    const auto found = std::ranges::find_if(forecast_.sizes, [&](const Estimate& size) {
      return size.capacity < forecast_.current.capacity && -gain(size) <= harmless &&
             size.write_back_ratio - forecast_.current.write_back_ratio <= kNoticeable;
    });
    return found == forecast_.sizes.end() ? nullptr : &*found;
  }

  // Rounded down, like the table that it is printed with.
  static std::string hit_ratio(const Estimate& estimate) {
    return fmt::format("{:.1f}%", std::floor(1000 * (1 - estimate.miss_ratio) + 1e-9) / 10);
  }
  std::string effect(const Estimate& other) const {
    return fmt::format("the hit ratio would go from {} to about {}", hit_ratio(forecast_.current),
                       hit_ratio(other));
  }
  std::string size_text(const Estimate& estimate) const {
    return format_size(estimate.capacity * advice_.block_size);
  }
  Recommendation advise(const char* action, const Estimate& target, std::string text) const {
    return {action, std::move(text), short_policy_text(target.policy),
            target.capacity * advice_.block_size};
  }

  const Advice& advice_;
  const Forecast& forecast_;
};

}  // namespace

Recommendation recommend(const Advice& advice) {
  const auto unchanged = [&](const char* action, std::string text) {
    return Recommendation{action, std::move(text), short_policy_text(advice.policy),
                          advice.size_bytes};
  };
  if (!advice.forecast) {
    return unchanged("enable_shadows",
                     "No advice: the shadow caches are off. Set cache.shadows to true.");
  }
  const Forecast& forecast = *advice.forecast;
  if (forecast.is_ready()) return Judge(advice, forecast).verdict();
  return unchanged("wait", fmt::format("Too little seen to advise: {} of {} sampled accesses. Ask "
                                       "again after more of the usual workload.",
                                       forecast.samples, forecast.samples_needed));
}

std::string recommend_journal(const Advice& advice) {
  constexpr std::uint64_t kEnoughSyncs = 50;
  constexpr std::uint64_t kLargeWriteBytes = 1 << 20;
  const ClientStats& client = advice.client;
  // Flushes that find nothing to write, or that the mode ignores, do no harm.
  const std::uint64_t syncs = std::min(client.flushes + client.fua_writes, advice.device.flushes);
  if (advice.has_journal || syncs < kEnoughSyncs || client.write_bytes == 0 ||
      advice.device.write_bytes > syncs * kLargeWriteBytes ||
      advice.device.write_bytes < client.write_bytes / 2) {
    return "";
  }
  const double share =
      static_cast<double>(advice.device.write_bytes) / static_cast<double>(client.write_bytes);
  return fmt::format(
      "Flushes defeat the write cache: one comes after every {} on average, and {:.0f}% of the "
      "written data has reached the device. Set journal.path to a file or device, and restart: a "
      "flush then costs one sequential write.",
      format_size(client.write_bytes / syncs), 100 * std::min(share, 1.0));
}

std::string short_policy_text(const PolicySpec& policy) {
  const PolicyParams defaults = make_policy_spec(policy.name).params;
  PolicySpec shown = policy;
  std::erase_if(shown.params,
                [&](const auto& one) { return defaults.at(one.first) == one.second; });
  return to_string(shown);
}

}  // namespace blkcache
