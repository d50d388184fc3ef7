#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "policies/cache_model.hpp"
#include "tools/lab/sim/journal_plan.hpp"
#include "tools/lab/sim/plan.hpp"
#include "tools/lab/sim/traffic.hpp"
#include "tools/lab/sim/write_back.hpp"
#include "tools/lab/sim/write_plan.hpp"
#include "tools/lab/sim/write_plot.hpp"
#include "tools/lab/trace/iolog_writer.hpp"
#include "tools/lab/trace/spool.hpp"

namespace blkcache {

// One policy at one size.
struct Run {
  Variant variant;
  std::size_t blocks = 0;
  bool asked_for = true;               // false for an `opt` that is there as a yardstick
  IologWriter* after_cache = nullptr;  // hears of all that reaches the device
};

struct RunResult {
  Run run;
  CacheModel::Counters cache;
  std::uint64_t dirty_at_end = 0;
  std::uint64_t device_reads = 0;
  std::uint64_t device_read_blocks = 0;
  WriteCounts device_writes;  // with the write-out of what was dirty at the end

  struct Tuned {
    std::uint64_t switches;
    std::string active_at_end;
  };
  std::optional<Tuned> tuned;  // only for `auto`

  std::optional<JournalComparison> comparison;  // only with --journal

  // Only for a report.
  std::vector<PolicyState> states;  // one for each column of the plot
  std::unique_ptr<WritePlot> write_plot;

  double miss_ratio() const {
    return cache.accesses() == 0
               ? 0
               : static_cast<double>(cache.misses()) / static_cast<double>(cache.accesses());
  }
};

// What all runs share.
struct Bench {
  const Spool& trace;
  WritePlan writes;
  std::shared_ptr<const NextUses> future;   // only if a run needs it
  std::unique_ptr<const AddressAxis> axis;  // only for a report
  std::optional<JournalPlan> journal;
};

// Adds to `accesses_done` as it goes.
RunResult simulate(const Bench& bench, const Run& run, std::atomic<std::uint64_t>& accesses_done);

// Shares the runs out to `jobs` threads and shows their progress. Results are in the runs' order.
std::vector<RunResult> simulate_all(const Bench& bench, const std::vector<Run>& runs,
                                    unsigned jobs);

// What the device would get with no cache before it. Every access is a miss.
RunResult simulate_no_cache(const Spool& trace, std::uint64_t erase_block_bytes);

// What `opt` needs to know.
std::shared_ptr<const NextUses> foresee(const Spool& trace);

}  // namespace blkcache
