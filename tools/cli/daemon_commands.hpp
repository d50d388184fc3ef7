#pragma once

#include <optional>
#include <string>

#include "tools/cli/control_client.hpp"

// The commands that talk to a running daemon.
namespace blkcache {

// With neither, the socket in the runtime folder.
struct DaemonOptions {
  std::optional<std::string> control;
  std::optional<std::string> instance;  // of the systemd unit
};

struct ReportOptions : DaemonOptions {
  bool json = false;
};

// The body of a successful reply, which is a JSON object. Throws with the cause otherwise.
std::string get_from_daemon(const DaemonOptions& options, const std::string& target);

// Returns whether the daemon finished the stream, rather than hanging up.
bool stream_from_daemon(const DaemonOptions& options, const std::string& target,
                        const ControlStream& stream);

int run_stats(const ReportOptions& options);
int run_advise(const ReportOptions& options);
int run_reload(const DaemonOptions& options);
int run_flush(const DaemonOptions& options);

}  // namespace blkcache
