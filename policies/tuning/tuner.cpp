#include "policies/tuning/tuner.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

namespace blkcache {
namespace {

// All in capacities, because a cache forgets and relearns at the pace of its own turnover.
// After so many misses an earlier cost counts half:
constexpr double kHalfLife = 16;
// No candidate falls further behind, so it soon leads once the workload turns its way:
constexpr double kMaxArrears = 1.5;
// A switch loses what the policy has learned, and leaves the next with blocks that it did not
// choose. A lead that comes from one burst of reuse is also past by the time that it shows. So a
// switch must promise at least this much:
constexpr double kPriceOfSwitch = 0.75;
// In a tiny cache, a lead of fewer misses than this is chance.
constexpr double kLeastLead = 16;

}  // namespace

Tuner::Tuner(std::size_t capacity)
    : share_(AddressShare::for_capacity(capacity)),
      latest_(Auto::candidates().size()),
      costs_(Auto::candidates().size()) {
  for (const PolicySpec& policy : Auto::candidates())
    shadows_.emplace_back(policy, capacity, share_);
  configure(make_policy_spec(Auto::kName).params);
}

void Tuner::configure(const PolicyParams& params) {
  write_cost_ = params.at("write_cost");
  margin_ = params.at("margin");
}

const std::vector<ShadowCounts>& Tuner::absorb(const SampleBatch& batch) {
  for (std::size_t i = 0; i < shadows_.size(); ++i) latest_[i] = shadows_[i].play(batch);

  const double turnover = std::ranges::min(latest_, {}, &ShadowCounts::misses).misses / entries();
  const double fading = std::exp2(-turnover / kHalfLife);
  for (std::size_t i = 0; i < costs_.size(); ++i) {
    costs_[i] = costs_[i] * fading + latest_[i].misses + write_cost_ * latest_[i].write_backs;
  }
  const double least = std::ranges::min(costs_);
  // The cap has to leave room for the lead that a switch needs.
  const double most =
      least + std::max({kMaxArrears * entries(), 2 * kLeastLead, 3 * margin_ * least});
  for (double& cost : costs_) cost = std::min(cost, most);
  return latest_;
}

const PolicySpec& Tuner::cheapest() const {
  return Auto::candidates()[std::ranges::min_element(costs_) - costs_.begin()];
}

std::optional<Tuner::Proposal> Tuner::better_than(const PolicySpec& active) const {
  const std::vector<PolicySpec>& candidates = Auto::candidates();
  const auto found = std::ranges::find(candidates, active.name, &PolicySpec::name);
  assert(found != candidates.end());
  const double cost = costs_[found - candidates.begin()];
  const double lead = cost - std::ranges::min(costs_);
  if (lead < std::max({kLeastLead, kPriceOfSwitch * entries(), margin_ * cost}))
    return std::nullopt;
  return Proposal{cheapest(), lead / cost};
}

PolicyState Tuner::state() const {
  const double least = std::ranges::min(costs_);
  PolicyState state;
  for (std::size_t i = 0; i < costs_.size(); ++i) {
    state[Auto::candidates()[i].name + " arrears"] = (costs_[i] - least) / entries();
  }
  return state;
}

}  // namespace blkcache
