#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/lab/sim/simulation.hpp"

namespace blkcache {

// The outcome of one `blkcache sim`.
struct Study {
  TraceSummary trace;
  WritePlan writes;
  std::vector<std::size_t> capacities;
  std::vector<RunResult> results;
  RunResult no_cache;                            // only for the table and the report
  std::optional<std::uint64_t> distinct_blocks;  // only if the sizes were chosen by it
  std::optional<JournalPlan> journal;
  Traffic client;  // only with a journal

  // The results at one capacity: fewest misses first, then fewest erase-block switches. With a
  // device, least modelled time first.
  std::vector<const RunResult*> ranking(std::size_t blocks) const;
  // Whether a cache of this size has room for every block that the trace touches.
  bool trace_fits(std::size_t blocks) const;
  // The miss ratio less that of `opt` at the same size, if `opt` was run.
  std::optional<double> gap_to_opt(const RunResult& result) const;
  // The device's time for all reads and writes; 0 without a device.
  double modelled_seconds(const RunResult& result) const;
};

std::string render_table(const Study& study);
std::string render_json(const Study& study);
std::string render_csv(const Study& study);
std::string render_report(const Study& study);

}  // namespace blkcache
