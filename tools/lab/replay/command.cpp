#include "tools/lab/replay/command.hpp"

#include <fmt/core.h>

#include <cstdlib>
#include <filesystem>

#include "config/units.hpp"
#include "tools/lab/replay/player.hpp"
#include "tools/lab/trace/progress_line.hpp"

namespace blkcache {
namespace {

struct OpName {
  TraceOp op;
  const char* one;
  const char* many;
};
constexpr std::array kReportedOps{
    OpName{TraceOp::Read, "read", "reads"}, OpName{TraceOp::Write, "write", "writes"},
    OpName{TraceOp::Flush, "flush", "flushes"}, OpName{TraceOp::Trim, "trim", "trims"}};

double mean_us(const LatencySummary& times) {
  return times.count == 0 ? 0 : times.sum_us / static_cast<double>(times.count);
}

// Of reads and writes.
struct Totals {
  explicit Totals(const ReplayResult& result)
      : requests(result.of(TraceOp::Read).latencies.count +
                 result.of(TraceOp::Write).latencies.count),
        bytes(result.of(TraceOp::Read).bytes + result.of(TraceOp::Write).bytes),
        seconds(std::max(result.elapsed_seconds, 1e-9)) {}

  double per_second(std::uint64_t count) const { return static_cast<double>(count) / seconds; }

  std::uint64_t requests;
  std::uint64_t bytes;
  double seconds;
};

// It holds numbers alone, so there is nothing to escape.
void print_replay_json(const ReplayResult& result, unsigned depth) {
  const Totals totals(result);
  std::string fields;
  const auto put = [&](std::string_view key, auto value) {
    fields += fmt::format("  \"{}\": {},\n", key, value);
  };
  put("depth", depth);
  put("elapsed_seconds", totals.seconds);
  put("requests", totals.requests);
  put("requests_per_second", totals.per_second(totals.requests));
  put("bytes_per_second", totals.per_second(totals.bytes));
  std::string latency;
  for (const auto& [op, one, many] : kReportedOps) {
    const LatencySummary& times = result.of(op).latencies;
    put(many, times.count);
    if (op != TraceOp::Flush) put(fmt::format("{}_bytes", one), result.of(op).bytes);
    latency += fmt::format(
        R"({}    "{}": {{"count": {}, "mean": {:.3f}, "p50": {}, "p99": {}, "p999": {}, "max": {}}})",
        latency.empty() ? "" : ",\n", one, times.count, mean_us(times), times.p50_us, times.p99_us,
        times.p999_us, times.max_us);
  }
  put("wrapped_requests", result.wrapped_requests);
  put("widened_requests", result.widened_requests);
  fmt::print("{{\n{}  \"latency_us\": {{\n{}\n  }}\n}}\n", fields, latency);
}

void print_replay_table(const ReplayResult& result, unsigned depth) {
  const Totals totals(result);
  fmt::print("Elapsed: {:.3f} s at depth {}\nThroughput: {}/s, {} requests/s\n\n", totals.seconds,
             depth, format_size(static_cast<std::uint64_t>(totals.per_second(totals.bytes))),
             with_commas(static_cast<std::uint64_t>(totals.per_second(totals.requests))));
  fmt::print("{:5}{:>13}{:>13}{:>20}{:>10}{:>10}{:>10}{:>10}\n", "", "requests", "bytes",
             "latency, us: mean", "p50", "p99", "p99.9", "max");
  for (const auto& [op, one, many] : kReportedOps) {
    const LatencySummary& times = result.of(op).latencies;
    if (times.count == 0) continue;
    fmt::print("{:5}{:>13}{:>13}{:>20.1f}{:>10.1f}{:>10.1f}{:>10.1f}{:>10.1f}\n", one,
               with_commas(times.count),
               op == TraceOp::Flush ? "-" : format_size(result.of(op).bytes), mean_us(times),
               times.p50_us, times.p99_us, times.p999_us, times.max_us);
  }
}

void note_moved_requests(const ReplayResult& result, const Backend& target) {
  if (result.wrapped_requests != 0) {
    fmt::print(stderr, "blkcache: {} requests beyond the target's {} wrapped round to its start\n",
               with_commas(result.wrapped_requests), format_size(target.size_bytes()));
  }
  if (result.widened_requests != 0) {
    fmt::print(stderr, "blkcache: {} requests were widened to the target's {}-byte sectors\n",
               with_commas(result.widened_requests), target.alignment());
  }
}

}  // namespace

int run_replay(const ReplayOptions& options) {
  std::error_code ignored;
  if (std::filesystem::equivalent(options.trace.file(), options.target.location, ignored)) {
    throw ValueError("the target is the trace itself (name another --target)");
  }
  // The whole trace is read first: a bad line must not leave the target half overwritten.
  const Spool trace = load_trace(options.trace);
  if (options.speed && !trace.summary().has_times()) {
    throw ValueError(fmt::format("--speed: {} has no times (leave it out)", trace.summary().name));
  }
  const bool will_write = trace.summary().writes + trace.summary().trims != 0;
  const std::unique_ptr<Backend> target = open_target(options.target, will_write);
  const ReplayResult result = replay(trace, *target, options.depth, options.speed);
  note_moved_requests(result, *target);
  (options.json ? print_replay_json : print_replay_table)(result, options.depth);
  return EXIT_SUCCESS;
}

}  // namespace blkcache
