#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "config/settings.hpp"
#include "tools/lab/trace/spool.hpp"

namespace blkcache {

enum class SimulatedMode : std::uint8_t { WriteBack, Deferred };
std::string_view to_string(SimulatedMode mode);

// The flags of `blkcache sim` that describe a journal, as typed.
struct JournalFlags {
  std::optional<std::string> size;
  std::optional<std::string> mode;
  std::optional<std::string> compression;
};

// The journal to simulate.
struct JournalPlan {
  std::uint64_t size_bytes = 0;
  SimulatedMode mode = SimulatedMode::WriteBack;
  // Bytes logged for each byte written to the journal, with its headers and padding.
  std::optional<double> compression;
};

// Both throw ValueError. There is no plan without --journal.
std::optional<JournalPlan> plan_journal(const JournalFlags& flags,
                                        const WriteBackSettings& writeback);
void check_trace_suits(const JournalPlan& plan, const TraceSummary& trace);

}  // namespace blkcache
