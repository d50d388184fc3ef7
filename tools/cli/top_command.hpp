#pragma once

#include <optional>
#include <string>

#include "tools/cli/daemon_commands.hpp"

namespace blkcache {

struct TopOptions : DaemonOptions {
  std::string interval = "1s";
  std::optional<unsigned> count;
};

int run_top(const TopOptions& options);

}  // namespace blkcache
