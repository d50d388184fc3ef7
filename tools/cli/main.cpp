// The only file of this program that includes CLI11, which is slow to compile. Each command is a
// plain `int run_x(const XOptions&)` in a file of its own, and an `add_x` here.
#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <functional>
#include <iostream>
#include <memory>

#include "config/device_model.hpp"
#include "config/error.hpp"
#include "config/units.hpp"
#include "policies/registry.hpp"
#include "tools/cli/daemon_commands.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/journal/command.hpp"
#include "tools/cli/policies_command.hpp"
#include "tools/cli/settings_command.hpp"
#include "tools/cli/setup/command.hpp"
#include "tools/cli/top_command.hpp"
#include "tools/cli/trace_command.hpp"
#include "tools/lab/probe/command.hpp"
#include "tools/lab/replay/command.hpp"
#include "tools/lab/sim/command.hpp"

namespace blkcache {
namespace {

template <typename Options>
struct Command {
  CLI::App& flags;
  Options& options;
};

class Program {
 public:
  Program() {
    app_.set_version_flag("--version", "blkcache " BLKCACHE_VERSION);
    app_.require_subcommand(0, 1);
  }

  // The caller binds the command's flags to its options.
  template <typename Options>
  Command<Options> add(const std::string& name, const std::string& summary,
                       int (*run_command)(const Options&)) {
    const auto options = std::make_shared<Options>();
    CLI::App* flags = app_.add_subcommand(name, summary);
    flags->callback([=, this] { chosen_ = [=] { return run_command(*options); }; });
    return {*flags, *options};
  }

  int run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& help_or_version) {
      return app_.exit(help_or_version);
    } catch (const CLI::ParseError& error) {
      throw UsageError(std::string(error.what()) + " (see --help)");
    }
    if (chosen_) return chosen_();
    std::cerr << app_.help();
    return kExitUsage;
  }

 private:
  CLI::App app_{"Set up, watch and control the blkcached block device cache", "blkcache"};
  std::function<int()> chosen_;
};

template <typename Options>
Command<Options> with_daemon_flags(Command<Options> command) {
  CLI::Option* control = command.flags.add_option(
      "--control", command.options.control,
      "The daemon's control socket (default: the runtime folder's, or the only running daemon's)");
  control->type_name("PATH");
  command.flags
      .add_option("--instance", command.options.instance,
                  "The daemon that systemd runs as blkcached@NAME")
      ->type_name("NAME")
      ->excludes(control);
  return command;
}

void add_consent(CLI::App& flags, ConsentOptions& consent) {
  flags.add_flag("--dry-run", consent.dry_run, "Show the plan, and change nothing");
  flags.add_flag("-y,--yes", consent.yes, "Carry out the plan without asking");
}

void add_setup(Program& program) {
  auto [flags, options] = program.add(
      "setup", "Put a cache in front of a device or a folder, now and at every boot", run_setup);
  flags.add_option("PATH", options.subject, "A disk, a partition or a folder");
  flags.add_option("--name", options.name, "Of the instance (default: made from the path)")
      ->type_name("NAME");
  flags.add_option("--mount", options.mount, "Mount the device's filesystem there")
      ->type_name("DIR");
  flags.add_option("--size", options.size, "Of a folder's image; a later, larger one grows it")
      ->type_name("SIZE");
  flags
      .add_option("--mode", options.mode,
                  "writeback (default), writethrough, writearound, or deferred, which risks 30 s")
      ->type_name("MODE")
      ->check(
          CLI::IsMember({"writeback", "writethrough", "writearound", "deferred"}).description(""));
  flags.add_option("--journal", options.journal, "A new file or a blank device for it, or off")
      ->type_name("PATH");
  add_consent(flags, options.consent);
  flags.add_flag("--resume", options.resume, "Finish every setup and removal that is under way");
}

void add_remove_and_list(Program& program) {
  auto remove = program.add("remove", "Undo a setup, and put everything back", run_remove);
  remove.flags.add_option("NAME", remove.options.name, "The instance")->required();
  add_consent(remove.flags, remove.options.consent);
  auto list = program.add("list", "Show each instance, its health and what it has saved", run_list);
  list.flags.add_flag("--json", list.options.json, "Print JSON");
}

void add_daemon_commands(Program& program) {
  auto stats = with_daemon_flags(
      program.add("stats", "Show hit ratio, request counts and latencies", run_stats));
  stats.flags.add_flag("--json", stats.options.json, "Print JSON");
  auto top = with_daemon_flags(program.add("top", "Watch the cache live; q quits", run_top));
  top.flags.add_option("--interval", top.options.interval, "Time between updates (1s)");
  top.flags
      .add_option("--count", top.options.count,
                  "Print so many updates as plain text (1 if there is no terminal)")
      ->check(CLI::Range(1U, 1'000'000'000U));
  auto advise = with_daemon_flags(
      program.add("advise", "Say which policy and size would suit the workload", run_advise));
  advise.flags.add_flag("--json", advise.options.json, "Print JSON");
  with_daemon_flags(program.add("reload", "Apply the daemon's config file again", run_reload));
  with_daemon_flags(program.add("flush", "Make all written data stable, in any mode", run_flush));
  auto trace = with_daemon_flags(
      program.add("trace", "Record incoming requests as a fio iolog, until Ctrl-C", run_trace));
  trace.flags.add_option("-o,--output", trace.options.output, "Where to; - is standard output")
      ->type_name("FILE")
      ->required();
  trace.flags.add_option("--duration", trace.options.duration, "Stop by itself, as in 10m");
}

void add_journal(Program& program) {
  auto [flags, options] = program.add(
      "journal", "Show, recover or discard the journal of a stopped daemon", run_journal);
  flags.add_option("ACTION", options.action, "What to do")
      ->required()
      ->check(CLI::IsMember({"show", "recover", "discard"}));
  CLI::Option* config =
      flags.add_option("--config", options.config, "The daemon's config file")->type_name("FILE");
  flags.add_option("--instance", options.instance, "Short for --config /etc/blkcache/NAME.yaml")
      ->type_name("NAME")
      ->excludes(config);
  flags.add_option("--journal", options.journal, "The journal, in place of journal.path")
      ->type_name("PATH");
  flags.add_option("--backing", options.backing, "The store, in place of backing.path")
      ->type_name("PATH|URI");
  flags.add_flag("--json", options.json, "With show: print JSON");
  flags.add_flag(
      "--force", options.force,
      "With recover: replay a damaged journal, or onto a store that differs. Discard needs it");
}

void add_settings(Program& program) {
  auto settings = program.add("settings", "Show what a config file comes to", run_settings);
  settings.flags.add_option("FILE", settings.options.file, "A config file of blkcached")
      ->required();
  settings.flags.add_option("KEY", settings.options.keys, "Print just these values, one a line");
}

void add_policies(Program& program) {
  auto policies = program.add("policies", "List the policies and their parameters", run_policies);
  policies.flags.add_flag("--json", policies.options.json, "Print JSON");
}

void add_trace_source(CLI::App& flags, TraceSource& trace) {
  flags.add_option("TRACE", trace.path, "Trace file, plain or compressed; - is standard input")
      ->required();
  flags.add_option("--format", trace.format, "Detected unless named: " + trace_format_names());
  flags.add_option("--columns", trace.columns,
                   "The columns of a csv trace, as in volume,op,offset:sectors,length,time:us");
}

void add_sim(Program& program) {
  auto [flags, options] = program.add("sim", "Compare policies and sizes on a trace", run_sim);
  const auto add_list = [&app = flags](const char* name, std::string& list, const char* help) {
    return app.add_option(name, list, help)->join(',')->type_name("LIST");
  };
  add_trace_source(flags, options.trace);
  add_list("--policy", options.policies,
           "NAME[:key=value...],... or all; sweep as in 2q:kin=0.1,0.2:kout=0.25..1+0.25");
  add_list("--cache-size", options.cache_sizes, "Cache sizes, as in 64M,256M,1G");
  add_list("--blocks", options.block_counts, "Cache sizes in 4 KiB blocks, instead");
  WriteFlags& writes = options.writes;
  flags.add_option(
      "--device", writes.device,
      fmt::format(
          "Use the defaults for, and rank by modelled time on, {}, or a file from probe --json",
          fmt::join(DeviceModel::preset_names(), ", ")));
  flags.add_option("--writeback", writes.order,
                   "Order of write-back: benefit, cluster or evict (the device's, or cluster)");
  flags.add_option("--erase-block", writes.erase_block, "The device's erase block (4MiB)");
  flags.add_flag("--live", writes.live, "Keep to max_age and dirty_limit, as the daemon does");
  flags.add_option("--max-age", writes.max_age,
                   "writeback.max_age (30s); implies --live without --journal");
  flags.add_option("--dirty-limit", writes.dirty_limit,
                   "writeback.dirty_limit (the device's); implies --live");
  flags
      .add_option("--journal", options.journal.size,
                  "Also show what a journal of this size would save")
      ->type_name("SIZE");
  flags.add_option("--mode", options.journal.mode,
                   "With --journal: writeback (default) or deferred");
  flags
      .add_option("--compression", options.journal.compression,
                  "With --journal: assume this journal.logged_bytes / journal.write_bytes (none)")
      ->type_name("RATIO");
  flags.add_option("--jobs", options.jobs, "Runs at a time (one for each core)");
  flags.add_flag("--no-opt", options.no_opt, "Leave opt out of the table and the report");
  flags.add_flag("--json", options.json, "Print JSON")
      ->excludes(flags.add_flag("--csv", options.csv, "Print CSV"));
  flags.add_option("--report", options.report_path, "Write charts to this HTML file");
  flags.add_option("--after-cache", options.after_cache_path,
                   "Write what reaches the device to this file, as a fio iolog");
  flags.footer("Policies and sizes that are left out are chosen to suit the trace.");
}

void add_target(CLI::App& flags, TargetOptions& target) {
  flags
      .add_option("--target", target.location, "File, block device or NBD URI; never a mounted one")
      ->type_name("PATH|URI")
      ->required();
  flags.add_flag("--overwrite", target.overwrite, "Allow writes, which destroy the target's data");
}

void add_replay(Program& program) {
  auto [flags, options] = program.add("replay", "Play a trace on a device and time it", run_replay);
  add_trace_source(flags, options.trace);
  add_target(flags, options.target);
  flags.add_option("--depth", options.depth, "Requests in flight (1, which keeps their order)")
      ->check(CLI::Range(1U, kMaxReplayDepth));
  flags.add_option("--speed", options.speed, "Keep to the trace's times, this many times as fast")
      ->check(CLI::Range(0.001, 1e6));
  flags.add_flag("--json", options.json, "Print JSON");
  flags.footer("Addresses beyond the target wrap round to its start.");
}

void add_probe(Program& program) {
  auto [flags, options] =
      program.add("probe", "Measure what write order is worth on a device", run_probe);
  add_target(flags, options.target);
  flags.add_option("--pass-time", options.pass_time, "Longest time for each measurement (5s)");
  flags.add_flag("--json", options.json, "Print JSON, which sim --device takes");
}

int run_program(int argc, char** argv) {
  Program program;
  add_setup(program);
  add_remove_and_list(program);
  add_daemon_commands(program);
  add_journal(program);
  add_settings(program);
  add_policies(program);
  add_sim(program);
  add_replay(program);
  add_probe(program);
  const int status = program.run(argc, argv);
  if (!std::cout.flush() || std::fflush(stdout) != 0 || std::ferror(stdout) != 0)
    throw std::runtime_error("cannot write to standard output");
  return status;
}

int report(const std::exception& error, int status) {
  std::cerr << "blkcache: " << error.what() << '\n';
  return status;
}

}  // namespace
}  // namespace blkcache

int main(int argc, char** argv) {
  using namespace blkcache;
  try {
    return run_program(argc, argv);
  } catch (const UsageError& error) {
    return report(error, kExitUsage);
  } catch (const ConfigError& error) {
    return report(error, kExitUsage);
  } catch (const ValueError& error) {
    return report(error, kExitUsage);
  } catch (const PolicyError& error) {
    return report(error, kExitUsage);
  } catch (const std::exception& error) {
    return report(error, kExitFailure);
  }
}
