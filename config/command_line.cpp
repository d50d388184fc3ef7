#include "config/command_line.hpp"

#include <CLI/CLI.hpp>
#include <array>
#include <iostream>

namespace blkcache {
namespace {

constexpr int kBadUsage = 2;

struct Flag {
  const char* name;
  const char* value;
  const char* key;
  const char* help;
  bool repeats = false;
};

constexpr std::array kFlags{
    Flag{"--backing", "PATH", "backing.path", "The block device, file or NBD URI to cache"},
    Flag{"--size", "SIZE", "backing.size",
         "Create the backing file, sparse and of this size, if it is missing"},
    Flag{"--cache-size", "SIZE", "cache.size",
         "RAM for cached blocks (default 256MiB, or 1/8 of RAM)"},
    Flag{"--policy", "NAME", "cache.policy",
         "Which blocks stay cached (default auto); 'blkcache policies' lists them"},
    Flag{"--mode", "MODE", "cache.mode",
         "writeback (default), writethrough, writearound, deferred (needs a journal), or unsafe "
         "(ignores FLUSH and FUA)"},
    Flag{"--listen", "ADDRESS", "nbd.listen",
         "Serve NBD on unix:PATH or HOST:PORT; may be repeated", true},
    Flag{"--control", "PATH", "control.socket",
         "The control socket (default control.sock in the runtime folder)"},
};

void add_override_flag(CLI::App& app, const Flag& flag, ConfigSource& source) {
  const auto record = [&](const CLI::results_t& values) {
    source.overrides.push_back({.flag = flag.name, .key = flag.key, .values = values});
    return true;
  };
  app.add_option(flag.name, CLI::callback_t(record), flag.help)
      ->type_name(flag.value)
      ->multi_option_policy(flag.repeats ? CLI::MultiOptionPolicy::TakeAll
                                         : CLI::MultiOptionPolicy::Throw);
}

}  // namespace

CommandLine parse_command_line(int argc, const char* const* argv) {
  CommandLine result;
  CLI::App app("Cache a block device or file in RAM, and serve it over NBD or ublk", "blkcached");
  app.footer(
      "Flags override the config file. Sizes are powers of 1024: 64K, 256MiB, 1.5G.\n"
      "SIGHUP reloads the file. SIGTERM and SIGINT write out all dirty data, then exit.");
  app.set_version_flag("--version", "blkcached " BLKCACHE_VERSION);
  app.add_option("--config", result.source.file, "A YAML config file")->type_name("FILE");
  for (const Flag& flag : kFlags) add_override_flag(app, flag, result.source);
  app.add_flag_callback(
      "--ublk",
      [&] {
        result.source.overrides.push_back(
            {.flag = "--ublk", .key = "ublk.enabled", .values = {"true"}});
      },
      "Make a kernel block device, /dev/ublkbN");
  app.add_flag("--check", result.check, "Validate the settings and exit");

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& help_or_version) {
    result.exit_code = app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    std::cerr << "blkcached: " << error.what() << " (see --help)\n";
    result.exit_code = kBadUsage;
  }
  return result;
}

}  // namespace blkcache
