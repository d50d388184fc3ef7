#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

// The body of GET /stats, laid out for a person.
namespace blkcache {

std::string stats_text(const nlohmann::json& body);

// "arc", or "auto following lirs".
std::string policy_text(const nlohmann::json& stats);
// A line for each thing that needs the operator.
std::vector<std::string> alarms(const nlohmann::json& stats);

}  // namespace blkcache
