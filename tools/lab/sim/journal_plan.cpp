#include "tools/lab/sim/journal_plan.hpp"

#include <fmt/core.h>

#include "config/text.hpp"
#include "tools/lab/sim/parse_flag.hpp"

namespace blkcache {
namespace {

std::uint64_t parse_journal_size(std::string_view text) {
  const std::uint64_t bytes = parse_size(text);
  if (bytes < kMinJournalBytes || bytes > kMaxJournalBytes) {
    throw ValueError(fmt::format("{} is not from {} to {} (try 256MiB)", in_quotes(text),
                                 format_size(kMinJournalBytes), format_size(kMaxJournalBytes)));
  }
  return bytes;
}

SimulatedMode parse_mode(std::string_view text) {
  for (const SimulatedMode mode : {SimulatedMode::WriteBack, SimulatedMode::Deferred}) {
    if (lower_case(text) == to_string(mode)) return mode;
  }
  throw ValueError(fmt::format("{} is not simulated (use writeback or deferred)", in_quotes(text)));
}

// Padding alone can double a small commit, so a measured ratio may be below 1.
std::optional<double> parse_compression(std::string_view text) {
  constexpr double kLeast = 0.25;
  constexpr double kMost = 10'000;
  if (lower_case(text) == "none") return std::nullopt;
  const double ratio = parse_number(text);
  if (ratio < kLeast || ratio > kMost) {
    throw ValueError(
        fmt::format("{} is not from {} to {} (divide journal.logged_bytes by journal.write_bytes)",
                    in_quotes(text), kLeast, kMost));
  }
  return ratio;
}

}  // namespace

std::string_view to_string(SimulatedMode mode) {
  return mode == SimulatedMode::Deferred ? "deferred" : "writeback";
}

std::optional<JournalPlan> plan_journal(const JournalFlags& flags,
                                        const WriteBackSettings& writeback) {
  if (!flags.size) {
    if (!flags.mode && !flags.compression) return std::nullopt;
    throw ValueError("--mode and --compression need a journal (add --journal 256MiB)");
  }
  JournalPlan plan{.size_bytes = parse_flag("--journal", *flags.size, parse_journal_size)};
  if (flags.mode) plan.mode = parse_flag("--mode", *flags.mode, parse_mode);
  if (flags.compression) {
    plan.compression = parse_flag("--compression", *flags.compression, parse_compression);
  }
  if (plan.mode == SimulatedMode::Deferred && !writeback.max_age) {
    throw ValueError("--max-age: deferred mode commits by age, so it cannot be off (try 30s)");
  }
  return plan;
}

void check_trace_suits(const JournalPlan& plan, const TraceSummary& trace) {
  if (plan.mode != SimulatedMode::Deferred || trace.has_times()) return;
  throw ValueError(fmt::format(
      "--mode: deferred commits by the clock, but {} has no times (capture with `blkcache trace`, "
      "or use --mode writeback)",
      trace.name));
}

}  // namespace blkcache
