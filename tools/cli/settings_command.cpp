#include "tools/cli/settings_command.hpp"

#include <fmt/core.h>

#include <iostream>

#include "config/key_lookup.hpp"
#include "config/load.hpp"
#include "config/text.hpp"
#include "tools/cli/exit_status.hpp"

namespace blkcache {

int run_settings(const SettingsOptions& options) {
  const Settings settings = load_written_settings({.file = options.file});
  std::string text;
  for (const std::string& name : options.keys) {
    const Key* key = find_key(name);
    if (key == nullptr) throw UsageError(printable(name) + ": " + unknown_key_message(name));
    text += key->show(settings) + '\n';
  }
  if (options.keys.empty()) {
    for (const Key& key : config_keys())
      text += fmt::format("{:<24} {:<5} {}\n", key.name, key.change == Change::Live ? "live" : "",
                          key.show(settings));
  }
  std::cout << text;
  return kExitSuccess;
}

}  // namespace blkcache
