#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

// The body of GET /advice, laid out for a person.
namespace blkcache {

// Lines of ASCII. Both are empty while there are no estimates.
struct AdviceTables {
  std::vector<std::string> policies;
  std::vector<std::string> sizes;
};

AdviceTables advice_tables(const nlohmann::json& advice);
// It ends with the recommendation.
std::string advice_text(const nlohmann::json& advice);

}  // namespace blkcache
