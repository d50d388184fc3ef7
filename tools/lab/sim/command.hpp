#pragma once

#include <string>

#include "tools/lab/sim/journal_plan.hpp"
#include "tools/lab/sim/write_plan.hpp"
#include "tools/lab/trace/reader.hpp"

namespace blkcache {

// The flags of `blkcache sim`, as typed.
struct SimOptions {
  TraceSource trace;
  std::string policies;  // empty: a choice of them, as for the next two together
  std::string cache_sizes;
  std::string block_counts;
  WriteFlags writes;
  std::string jobs;  // empty: one for each core
  JournalFlags journal;
  bool no_opt = false;
  bool json = false;
  bool csv = false;
  std::string report_path;
  std::string after_cache_path;
};

// Throws ValueError or PolicyError for bad usage.
int run_sim(const SimOptions& options);

}  // namespace blkcache
