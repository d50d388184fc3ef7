#include "tools/lab/sim/command.hpp"

#include <fmt/core.h>
#include <sched.h>

#include <algorithm>
#include <cstdlib>
#include <memory>

#include "config/store_defaults.hpp"
#include "config/units.hpp"
#include "policies/auto.hpp"
#include "policies/did_you_mean.hpp"
#include "tools/lab/output/output_file.hpp"
#include "tools/lab/sim/footprint.hpp"
#include "tools/lab/sim/parse_flag.hpp"
#include "tools/lab/sim/study.hpp"
#include "tools/lab/sim/suggestion.hpp"
#include "tools/lab/trace/progress_line.hpp"

namespace blkcache {
namespace {

// Past this, `opt` takes so much memory that it runs only when asked for.
constexpr std::uint64_t kMaxAccessesForUnaskedOpt = 50'000'000;

// One of each family, and with a device those that were made for flash.
constexpr std::string_view kUsualPolicies = "auto,lru,arc,lirs,s3-fifo,w-tinylfu";
constexpr std::string_view kFlashPolicies = ",for,spatialclock";

unsigned parse_jobs(std::string_view text) {
  if (!text.empty()) return static_cast<unsigned>(parse_count(text, 1, 1024));
  cpu_set_t cores;
  return ::sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

// Empty if the trace is to decide.
std::vector<std::size_t> capacities_of(const SimOptions& options) {
  if (!options.cache_sizes.empty() && !options.block_counts.empty()) {
    throw ValueError("give either --cache-size or --blocks (such as --cache-size 64M,256M,1G)");
  }
  if (!options.block_counts.empty())
    return parse_flag("--blocks", options.block_counts, parse_block_counts);
  if (options.cache_sizes.empty()) return {};
  return parse_flag("--cache-size", options.cache_sizes, parse_cache_sizes);
}

std::vector<Variant> variants_of(const SimOptions& options, const WritePlan& writes) {
  std::string policies = options.policies;
  if (policies.empty())
    policies.append(kUsualPolicies).append(writes.has_device() ? kFlashPolicies : "");
  std::vector<Variant> variants = parse_flag("--policy", policies, parse_variants);
  for (Variant& variant : variants) {
    const bool sets_write_cost =
        fold_name(variant.label).find(fold_name(Auto::kWriteCost)) != std::string::npos;
    if (!sets_write_cost) weigh_writes(variant.spec, writes.costs);
  }
  return variants;
}

std::vector<Run> plan_runs(const SimOptions& options, const std::vector<Variant>& variants,
                           const std::vector<std::size_t>& capacities) {
  const std::size_t count = variants.size() * capacities.size();
  if (count > kMaxRuns) {
    throw ValueError(fmt::format("{} runs are over the limit of {} (use fewer sizes or values)",
                                 count, kMaxRuns));
  }
  if (count > 1 && !options.after_cache_path.empty()) {
    throw ValueError("--after-cache records one run (give one policy and one size)");
  }
  std::vector<Run> runs;
  for (const Variant& variant : variants) {
    for (const std::size_t blocks : capacities) runs.push_back({variant, blocks});
  }
  return runs;
}

bool includes_opt(const std::vector<Run>& runs) {
  return std::ranges::any_of(runs, [](const Run& run) { return run.variant.spec.name == "opt"; });
}

// The table and the report measure every policy against `opt` and against no cache.
bool shows_yardsticks(const SimOptions& options) {
  return !(options.json || options.csv) || !options.report_path.empty();
}

void add_yardstick(const SimOptions& options, const Study& study, std::vector<Run>& runs) {
  if (!shows_yardsticks(options) || options.no_opt || includes_opt(runs)) return;
  if (study.trace.accesses > kMaxAccessesForUnaskedOpt) {
    fmt::print(stderr, "blkcache: opt is left out to save memory; add it to --policy to run it\n");
    return;
  }
  for (const std::size_t blocks : study.capacities) {
    runs.push_back({.variant = parse_variants("opt")[0], .blocks = blocks, .asked_for = false});
  }
}

bool begins_report(std::string_view text) {
  return text.starts_with("<!DOCTYPE html>") &&
         text.find("<title>blkcache simulation</title>") != std::string_view::npos;
}

// Null if the option was not given.
std::unique_ptr<OutputFile> open_output(const std::string& path, const OutputKind& kind,
                                        const TraceSource& trace) {
  return path.empty() ? nullptr : std::make_unique<OutputFile>(path, kind, trace.file());
}

}  // namespace

int run_sim(const SimOptions& options) {
  Study study{.writes = plan_writes(options.writes, options.journal.size.has_value()),
              .capacities = capacities_of(options)};
  study.journal = plan_journal(options.journal, study.writes.settings);
  const std::vector<Variant> variants = variants_of(options, study.writes);
  std::vector<Run> runs = plan_runs(options, variants, study.capacities);
  const unsigned jobs = parse_flag("--jobs", options.jobs, parse_jobs);
  if (!options.report_path.empty() && options.report_path == options.after_cache_path) {
    throw ValueError("--report and --after-cache name the same file (choose two names)");
  }
  if (study.journal && !options.after_cache_path.empty()) {
    throw ValueError("--after-cache records a run without a journal (leave out one of the two)");
  }

  // Outputs are opened after the trace has proved good, and before the long wait.
  TraceSource source = options.trace;
  source.reads_blkparse_fua = study.journal.has_value();
  const Spool trace = load_trace(source);
  study.trace = trace.summary();
  if (study.capacities.empty()) {
    study.distinct_blocks = distinct_blocks(trace);
    study.capacities = capacities_for(*study.distinct_blocks);
    runs = plan_runs(options, variants, study.capacities);
  }
  const std::uint64_t erase_block_bytes = study.writes.settings.erase_block_bytes;
  if (shows_yardsticks(options)) study.no_cache = simulate_no_cache(trace, erase_block_bytes);
  if (study.journal) {
    check_trace_suits(*study.journal, study.trace);
    study.client = traffic_of_clients(trace, erase_block_bytes);
  }
  const auto report =
      open_output(options.report_path, {"a report of blkcache sim", begins_report}, options.trace);
  const auto after_cache = open_output(options.after_cache_path, kIologOutput, options.trace);

  add_yardstick(options, study, runs);
  Bench bench{.trace = trace, .writes = study.writes, .journal = study.journal};
  if (includes_opt(runs)) bench.future = foresee(trace);
  if (report) bench.axis = std::make_unique<AddressAxis>(trace);
  std::optional<IologWriter> iolog;
  if (after_cache) runs[0].after_cache = &iolog.emplace(after_cache->start());
  study.results = simulate_all(bench, runs, jobs);

  if (iolog) {
    iolog->close_files();
    after_cache->flush();
  }
  if (report) {
    const std::string page = render_report(study);
    report->start() << page;
    report->flush();
  }
  const auto render = options.csv ? render_csv : render_table;
  fmt::print("{}", options.json ? render_json(study) : render(study));
  const bool has_chosen = options.policies.empty() || study.distinct_blocks;
  if (has_chosen && !options.json && !options.csv) fmt::print("{}", render_suggestion(study));
  return EXIT_SUCCESS;
}

}  // namespace blkcache
