#include <cstdlib>
#include <iostream>

#include "config/command_line.hpp"
#include "daemon/log/log.hpp"
#include "daemon/os/link_claim.hpp"
#include "daemon/service/service.hpp"

namespace {

// The log's last lines come first, and then the cause of a failure.
int finish(int status, const char* failure = nullptr) {
  if (!blkcache::log::flush()) std::_Exit(status);
  if (failure != nullptr) std::cerr << "blkcached: " << failure << '\n';
  return status;
}

}  // namespace

int main(int argc, char** argv) {
  using namespace blkcache;
  constexpr int kFailure = 1;
  constexpr int kBadConfig = 2;
  try {
    const CommandLine command_line = parse_command_line(argc, argv);
    if (command_line.exit_code) return *command_line.exit_code;
    const Settings settings = command_line.check ? load_and_check_paths(command_line.source)
                                                 : load_settings(command_line.source);
    if (!command_line.check) log::set_level(settings.log_level);
    for (const std::string& doubt : doubts_about(settings)) log::warn("{}", doubt);
    if (command_line.check) {
      std::cout << "the settings are valid\n";
      return 0;
    }
    // First of all, so that a copy of a running daemon's config disturbs nothing.
    std::optional<LinkClaim> link_claim;
    if (!settings.link.empty()) link_claim.emplace(settings.link);
    return finish(run_service(command_line.source, settings) ? 0 : kFailure);
  } catch (const ConfigError& error) {
    return finish(kBadConfig, error.what());
  } catch (const std::exception& error) {
    return finish(kFailure, error.what());
  }
}
