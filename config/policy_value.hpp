#pragma once

#include <string>

#include "config/keys.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// `arc`, `2q:kin=0.25` or `{name: 2q, kin: 0.25}`. Throws ValueError.
PolicySpec read_policy(const KeyInput& input);
// For input that read_policy() has accepted.
bool sets_parameter(const KeyInput& input, std::string_view name);

// In the second of those forms, with every parameter.
std::string to_string(const PolicySpec& policy);

}  // namespace blkcache
