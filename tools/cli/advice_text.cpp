#include "tools/cli/advice_text.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "config/units.hpp"
#include "tools/cli/figure_text.hpp"

namespace blkcache {
namespace {

std::string table_row(std::string_view name, std::string_view hits, std::string_view write_backs,
                      bool is_current = false) {
  return fmt::format("{:<18}{:>6}{:>13}{}", name, hits, write_backs, is_current ? " *" : "");
}

std::string estimate_row(std::string_view name, const nlohmann::json& estimate, bool is_current) {
  return table_row(fmt::format("  {}", name), percent(estimate.at("hit_ratio")),
                   percent(estimate.at("write_back_ratio")), is_current);
}

std::string name_of(const std::string& policy) { return policy.substr(0, policy.find(':')); }

}  // namespace

AdviceTables advice_tables(const nlohmann::json& advice) {
  if (!advice.at("ready").get<bool>()) return {};
  const std::string configured = advice.at("policy");
  const std::string active = advice.at("active");
  const bool is_tuned = name_of(configured) != active;
  AdviceTables tables{
      {table_row("At " + format_size(advice.at("size_bytes")), "hits", "write-backs")},
      {table_row("With " + name_of(configured), "hits", "write-backs")}};
  for (const nlohmann::json& estimate : advice.at("policies")) {
    const std::string policy = estimate.at("policy");
    const bool is_current = is_tuned ? name_of(policy) == active : policy == configured;
    tables.policies.push_back(estimate_row(policy, estimate, is_current));
  }
  for (const nlohmann::json& estimate : advice.at("sizes")) {
    const nlohmann::json& bytes = estimate.at("size_bytes");
    tables.sizes.push_back(
        estimate_row(format_size(bytes), estimate, bytes == advice.at("size_bytes")));
  }
  return tables;
}

std::string advice_text(const nlohmann::json& advice) {
  const std::string recommendation = advice.at("recommendation");
  const AdviceTables tables = advice_tables(advice);
  if (tables.sizes.empty()) return recommendation + '\n';
  return fmt::format(
      "Estimates from {} accesses to {:.3g}% of the blocks; * marks what runs now.\n\n"
      "{}\n\n{}\n\n{}\n",
      grouped(advice.at("samples")), 100 * advice.at("sampling_rate").get<double>(),
      fmt::join(tables.policies, "\n"), fmt::join(tables.sizes, "\n"), recommendation);
}

}  // namespace blkcache
