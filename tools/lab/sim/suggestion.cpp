#include "tools/lab/sim/suggestion.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "config/store_defaults.hpp"
#include "config/units.hpp"
#include "policies/auto.hpp"
#include "policies/did_you_mean.hpp"

namespace blkcache {
namespace {

constexpr double kLeadOverAuto = 0.03;  // less is not worth giving up a policy that adapts
constexpr double kShareOfSaving = 0.8;

double cost_of(const Study& study, const RunResult& result) {
  return study.writes.has_device() ? study.modelled_seconds(result)
                                   : static_cast<double>(result.cache.misses());
}

// Null if only `opt` was run.
const RunResult* choice_at(const Study& study, std::size_t blocks) {
  const RunResult* best = nullptr;
  for (const RunResult* result : study.ranking(blocks)) {
    const PolicySpec& policy = result->run.variant.spec;
    if (describe_policy(policy.name).simulator_only) continue;
    if (best == nullptr) best = result;
    if (is_auto(policy) && cost_of(study, *result) * (1 - kLeadOverAuto) <= cost_of(study, *best))
      return result;
  }
  return best;
}

// A JSON string is a YAML string too.
std::string kind_in_yaml(const std::string& device) {
  if (std::ranges::count(DeviceModel::preset_names(), fold_name(device)) > 0)
    return fold_name(device);
  return nlohmann::json(std::filesystem::absolute(device).string())
      .dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

std::string size_in_yaml(std::uint64_t bytes) {
  const std::string text = format_size(bytes);
  return parse_size(text) == bytes ? text : fmt::format("{} KiB", bytes >> 10);
}

// Only what differs from the defaults for the device.
std::string writeback_in_yaml(const WritePlan& plan) {
  const WriteBackSettings& settings = plan.settings;
  std::string keys;
  if (settings.order != default_order(plan.costs))
    keys += fmt::format("  order: {}\n", to_string(settings.order));
  if (settings.erase_block_bytes != plan.costs.erase_block_bytes)
    keys += fmt::format("  erase_block: {}\n", size_in_yaml(settings.erase_block_bytes));
  if (settings.max_age != WriteBackSettings().max_age)
    keys += fmt::format("  max_age: {}\n",
                        settings.max_age ? format_duration(*settings.max_age) : "off");
  if (settings.dirty_limit != default_dirty_limit(settings.order, plan.costs))
    keys += fmt::format("  dirty_limit: {:.9g}%\n", 100 * settings.dirty_limit);
  return keys.empty() ? keys : "writeback:\n" + keys;
}

}  // namespace

std::string render_suggestion(const Study& study) {
  const RunResult* largest = choice_at(study, study.capacities.back());
  if (largest == nullptr) return {};
  const double without = cost_of(study, study.no_cache);
  const auto saving = [&](const RunResult* result) {
    return without > 0 ? 1 - cost_of(study, *result) / without : 0;
  };
  const RunResult* chosen = largest;
  for (auto blocks = study.capacities.rbegin(); blocks != study.capacities.rend(); ++blocks) {
    const RunResult* choice = choice_at(study, *blocks);
    if (saving(choice) >= std::min(kShareOfSaving * saving(largest), saving(largest)))
      chosen = choice;
  }

  const auto size_of = [](const RunResult* result) {
    return size_in_yaml(result->run.blocks * kTraceBlockBytes);
  };
  const WritePlan& plan = study.writes;
  std::string text = fmt::format("\nAgainst no cache, {} with {} saves {:.0f}% of {}",
                                 chosen->run.variant.label, size_of(chosen), 100 * saving(chosen),
                                 plan.has_device() ? "the modelled time" : "the misses");
  if (chosen != largest)
    text += fmt::format(", and {} would save {:.0f}%", size_of(largest), 100 * saving(largest));
  text += ".\n";
  if (!plan.has_device() && study.trace.write_accesses != 0)
    text += "On flash, misses mislead: add --device microsd, emmc or hdd to rank by time.\n";
  text += "For the config file:\n\n";
  if (plan.has_device())
    text += fmt::format("backing:\n  kind: {}\n", kind_in_yaml(plan.device_name));
  text +=
      fmt::format("cache:\n  size: {}\n  policy: {}\n", size_of(chosen), chosen->run.variant.label);
  return text + writeback_in_yaml(plan);
}

}  // namespace blkcache
