#pragma once

#include <string>

#include "tools/lab/sim/study.hpp"

namespace blkcache {

// Says which of the study's runs to choose and why, and ends with the config for it.
std::string render_suggestion(const Study& study);

}  // namespace blkcache
