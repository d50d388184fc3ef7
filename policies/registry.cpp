#include "policies/registry.hpp"

#include <algorithm>
#include <array>
#include <cassert>
#include <charconv>
#include <cmath>
#include <type_traits>

#include "policies/arc.hpp"
#include "policies/auto.hpp"
#include "policies/car.hpp"
#include "policies/cflru.hpp"
#include "policies/clock.hpp"
#include "policies/clock_pro.hpp"
#include "policies/did_you_mean.hpp"
#include "policies/drrip.hpp"
#include "policies/fab.hpp"
#include "policies/fifo.hpp"
#include "policies/for.hpp"
#include "policies/gclock.hpp"
#include "policies/hit_density.hpp"
#include "policies/larc.hpp"
#include "policies/lfu.hpp"
#include "policies/linux_two_q.hpp"
#include "policies/lirs.hpp"
#include "policies/lru.hpp"
#include "policies/lru_wsr.hpp"
#include "policies/ml_clock.hpp"
#include "policies/mq.hpp"
#include "policies/opt.hpp"
#include "policies/random_two.hpp"
#include "policies/rrip.hpp"
#include "policies/s3_fifo.hpp"
#include "policies/sieve.hpp"
#include "policies/spatial_clock.hpp"
#include "policies/two_q.hpp"
#include "policies/w_tiny_lfu.hpp"

namespace blkcache {
namespace {

using Future = std::shared_ptr<const NextUses>;

template <typename P>
std::unique_ptr<Policy> construct(PolicySize size, const PolicyParams& params, Future& future) {
  if constexpr (std::is_same_v<P, Auto>)
    return make_policy(Auto::candidates().front(), size);
  else if constexpr (std::is_constructible_v<P, PolicySize, Future>)
    return std::make_unique<P>(size, std::move(future));
  else if constexpr (std::is_constructible_v<P, PolicySize, PolicyParams>)
    return std::make_unique<P>(size, params);
  else
    return std::make_unique<P>(size);
}

template <typename... Policies>
struct PolicyList {
  static std::vector<PolicyDescription> describe() { return {Policies::describe()...}; }
  static constexpr std::array kConstructors{&construct<Policies>...};
};

// clang-format off
using Registered = PolicyList<
    Auto,
    Fifo,
    Lru,
    Lfu,
    Clock,
    Gclock,
    ClockPro,
    TwoQ,
    LinuxTwoQ,
    Arc,
    Car,
    Mq,
    Lirs,
    Rrip,
    Brrip,
    Drrip,
    RandomTwo,
    Larc,
    Cflru,
    LruWsr,
    For,
    Fab,
    SpatialClock,
    MlClock,
    Sieve,
    S3Fifo,
    WTinyLfu,
    HitDensity,
    Opt>;
// clang-format on

std::string in_quotes(std::string_view text) { return '"' + std::string(text) + '"'; }

// The shortest text that reads back as `value`, with an exponent only for extremes.
std::string number_text(double value) {
  std::array<char, 32> text{};
  const bool plain = std::abs(value) >= 1e-6 && std::abs(value) < 1e15;
  const auto format = plain ? std::chars_format::fixed : std::chars_format::general;
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value, format).ptr};
}

template <typename Described>
auto find_named(const std::vector<Described>& all, std::string_view name) {
  const std::string folded = fold_name(name);
  return std::ranges::find_if(all, [&](const auto& one) { return fold_name(one.name) == folded; });
}

// The end of a message about an unknown name: the nearest one, or else all of them.
template <typename Described>
std::string advice(std::string_view name, const std::vector<Described>& all) {
  if (all.empty()) return "; it takes none";
  std::vector<std::string> names;
  std::string choices;
  for (const Described& one : all) {
    choices += (names.empty() ? "; choose from " : ", ") + one.name;
    names.push_back(one.name);
  }
  const std::string nearest = did_you_mean(name, names);
  return nearest.empty() ? choices : nearest;
}

void check_range(const std::string& policy, const ParamDescription& param,
                 const std::string& spelling, double value) {
  const bool in_range = value >= param.min && value <= param.max;  // false for NaN
  if (in_range && (!param.whole || value == std::floor(value))) return;
  throw PolicyError(param.name + " of policy " + policy + " must be a " +
                        (param.whole ? "whole number" : "number") + " from " +
                        number_text(param.min) + " to " + number_text(param.max) + ", not " +
                        number_text(value),
                    spelling);
}

PolicySpec checked_spec(const PolicyDescription& policy, const PolicyParams& overrides) {
  PolicySpec spec{policy.name, {}};
  std::map<std::string, std::string> spellings;
  for (const auto& [spelling, value] : overrides) {
    const auto param = find_named(policy.params, spelling);
    if (param == policy.params.end()) {
      throw PolicyError("policy " + policy.name + " has no parameter " + in_quotes(spelling) +
                            advice(spelling, policy.params),
                        spelling);
    }
    if (!spellings.emplace(param->name, spelling).second) {
      throw PolicyError(param->name + " of policy " + policy.name + " is given twice; keep one",
                        spelling);
    }
    check_range(policy.name, *param, spelling, value);
    spec.params[param->name] = value;
  }
  for (const auto& param : policy.params) spec.params.emplace(param.name, param.default_value);

  for (const auto& param : policy.params) {
    if (param.not_above.empty()) continue;
    const double value = spec.params.at(param.name);
    const double limit = spec.params.at(param.not_above);
    if (value <= limit) continue;
    throw PolicyError(param.name + " of policy " + policy.name + " (" + number_text(value) +
                          ") must not exceed " + param.not_above + " (" + number_text(limit) + ")",
                      spellings.at(spellings.contains(param.name) ? param.name : param.not_above));
  }
  return spec;
}

void refuse_if_simulator_only(const PolicyDescription& policy) {
  if (!policy.simulator_only) return;
  throw PolicyError("policy " + in_quotes(policy.name) +
                    " needs to know every future access, so only `blkcache sim` can run it;"
                    " choose another, such as \"arc\"");
}

}  // namespace

const std::vector<PolicyDescription>& policy_descriptions() {
  static const std::vector<PolicyDescription> descriptions = Registered::describe();
  return descriptions;
}

const PolicyDescription& describe_policy(std::string_view name) {
  const auto& all = policy_descriptions();
  const auto found = find_named(all, name);
  if (found == all.end())
    throw PolicyError("unknown policy " + in_quotes(name) + advice(name, all));
  return *found;
}

PolicySpec make_policy_spec(std::string_view name, const PolicyParams& overrides) {
  const PolicyDescription& policy = describe_policy(name);
  refuse_if_simulator_only(policy);
  return checked_spec(policy, overrides);
}

PolicySpec make_simulated_policy_spec(std::string_view name, const PolicyParams& overrides) {
  return checked_spec(describe_policy(name), overrides);
}

std::unique_ptr<Policy> make_policy(const PolicySpec& spec, PolicySize size) {
  return make_simulated_policy(spec, size, nullptr);
}

std::unique_ptr<Policy> make_simulated_policy(const PolicySpec& spec, PolicySize size,
                                              std::shared_ptr<const NextUses> future) {
  assert(size.capacity >= 1 && size.capacity <= size.slots && size.slots < kNoSlot);
  const PolicyDescription& policy = describe_policy(spec.name);
  if (!future) refuse_if_simulator_only(policy);
  const auto constructor = Registered::kConstructors.at(&policy - policy_descriptions().data());
  return constructor(size, checked_spec(policy, spec.params).params, future);
}

}  // namespace blkcache
