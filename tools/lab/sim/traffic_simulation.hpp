#pragma once

#include <atomic>
#include <cstdint>

#include "tools/lab/sim/simulation.hpp"

namespace blkcache {

inline constexpr std::uint64_t kComparisonPasses = 2;

// Plays the trace with the journal and without. It always follows the trace's clock and
// `dirty_limit`, and counts syncs too. Each pass adds the trace's accesses to `accesses_done`.
JournalComparison compare_journal(const Bench& bench, const Run& run, const JournalPlan& plan,
                                  std::atomic<std::uint64_t>& accesses_done);

}  // namespace blkcache
