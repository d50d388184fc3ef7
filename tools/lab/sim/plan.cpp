#include "tools/lab/sim/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "config/units.hpp"
#include "tools/lab/trace/request.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kMaxBlocks = std::uint64_t{1} << 30;

void limit_variants(double count) {
  if (count > kMaxRuns) {
    throw ValueError(fmt::format("more than {} combinations (sweep fewer values)", kMaxRuns));
  }
}

// A comma starts another policy unless a number follows it, which is one more value.
std::vector<std::string> split_policies(std::string_view text) {
  std::vector<std::string> policies;
  for (const std::string_view part : split_at(text, ',')) {
    const std::string_view item = trim_blanks(part);
    const std::string_view start = item.substr(0, std::min(item.find(':'), item.find("..")));
    if (!policies.empty() && policies.back().find('=') != std::string::npos &&
        parse_decimal(start)) {
      policies.back() += fmt::format(",{}", item);
    } else {
      policies.emplace_back(item);
    }
  }
  return policies;
}

// FROM..TO, in steps of 1 or of +STEP.
void append_range(std::string_view range, std::vector<double>& values) {
  const std::size_t dots = range.find("..");
  const std::size_t plus = std::min(range.find('+', dots), range.size());
  const double from = parse_number(range.substr(0, dots));
  const double to = parse_number(range.substr(dots + 2, plus - dots - 2));
  const double step = plus == range.size() ? 1 : parse_number(range.substr(plus + 1));
  if (step <= 0 || from + step * (1 - 1e-9) > to) {
    throw ValueError(fmt::format("the range {} has no second value (write it as 0.1..0.5+0.1)",
                                 in_quotes(range)));
  }
  const double steps = std::floor((to - from) / step + 1e-9);
  limit_variants(steps);
  for (int i = 0; i <= steps; ++i) {
    // Through text, so that 0.1 + 0.2 is the 0.3 that one would type.
    values.push_back(parse_number(fmt::format("{:.12g}", from + i * step)));
  }
}

std::vector<double> parse_values(std::string_view text) {
  std::vector<double> values;
  for (const std::string_view item : split_at(text, ',')) {
    if (item.find("..") == std::string_view::npos) {
      values.push_back(parse_number(item));
    } else {
      append_range(item, values);
    }
  }
  return values;
}

// The label and the parameters of a variant that is still being put together.
using Combination = std::pair<std::string, PolicyParams>;

std::vector<Combination> combine(const std::vector<Combination>& so_far, std::string_view setting) {
  const std::size_t equals = setting.find('=');
  if (equals == std::string_view::npos) {
    throw ValueError(
        fmt::format("{} has no value (write it as in 2q:kin=0.25)", in_quotes(setting)));
  }
  const std::string key = lower_case(trim_blanks(setting.substr(0, equals)));
  const std::vector<double> values = parse_values(setting.substr(equals + 1));
  limit_variants(static_cast<double>(so_far.size() * values.size()));
  std::vector<Combination> combined;
  for (const auto& [label, params] : so_far) {
    if (params.contains(key)) {
      throw ValueError(
          fmt::format("{} is set twice (list its values, as in kin=0.1,0.2)", in_quotes(key)));
    }
    for (const double value : values) {
      combined.emplace_back(fmt::format("{}:{}={}", label, key, value), params).second[key] = value;
    }
  }
  return combined;
}

std::vector<Variant> expand(std::string_view policy) {
  std::vector<Variant> variants;
  if (same_word(policy, "all")) {
    for (const PolicyDescription& each : policy_descriptions()) {
      variants.push_back({each.name, make_simulated_policy_spec(each.name)});
    }
    return variants;
  }
  const Cells parts = split_at(policy, ':');
  const std::string& name = describe_policy(parts[0]).name;
  std::vector<Combination> combinations{{name, {}}};
  for (std::size_t i = 1; i < parts.size(); ++i) combinations = combine(combinations, parts[i]);
  for (const auto& [label, params] : combinations) {
    variants.push_back({label, make_simulated_policy_spec(name, params)});
  }
  return variants;
}

template <typename Parse>
std::vector<std::size_t> parse_capacities(std::string_view text, const Parse& parse) {
  std::set<std::size_t> capacities;
  for (const std::string_view item : split_at(text, ',')) {
    capacities.insert(static_cast<std::size_t>(parse(item)));  // at most kMaxBlocks
  }
  return {capacities.begin(), capacities.end()};
}

}  // namespace

std::vector<Variant> parse_variants(std::string_view text) {
  std::vector<Variant> variants;
  std::set<std::string> labels;
  for (const std::string& policy : split_policies(text)) {
    for (Variant& variant : expand(policy)) {
      if (labels.insert(variant.label).second) variants.push_back(std::move(variant));
    }
    limit_variants(static_cast<double>(variants.size()));
  }
  return variants;
}

std::vector<std::size_t> parse_cache_sizes(std::string_view text) {
  return parse_capacities(text, [](std::string_view item) {
    const std::uint64_t blocks = parse_size(item) / kTraceBlockBytes;
    if (blocks == 0 || blocks > kMaxBlocks) {
      throw ValueError(fmt::format("{} is out of range (use 4KiB to 4TiB)", in_quotes(item)));
    }
    return blocks;
  });
}

std::vector<std::size_t> parse_block_counts(std::string_view text) {
  return parse_capacities(text,
                          [](std::string_view item) { return parse_count(item, 1, kMaxBlocks); });
}

}  // namespace blkcache
