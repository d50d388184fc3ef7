#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "tools/lab/trace/request.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {

// Turns the lines of one text format into requests.
class LineParser {
 public:
  LineParser() = default;
  LineParser(const LineParser&) = delete;
  LineParser& operator=(const LineParser&) = delete;
  virtual ~LineParser() = default;

  // Appends the line's requests, if any, or amends the last one. Throws TraceError with the cause;
  // the caller knows the line number. Blank lines and comments do not get here.
  virtual void parse(std::string_view line, std::vector<TraceRequest>& requests) = 0;

  // What the user should know about lines that were not taken at face value.
  virtual std::vector<std::string> notes() const;

 protected:
  // Passes over a title or header, up to a limit.
  void skip_heading();
  // The lines passed over so far have turned out to be what the format expects.
  void excuse_headings() { headings_ = 0; }
  // Counts a row that is no request, since it has only what `content` says, such as "no data".
  void skip_row(std::string_view content);
  // Returns whether the line is a tracer's report of events that it dropped.
  bool count_lost_events(const Cells& words);
  // Numbers volumes in the order they appear.
  std::uint32_t volume_named(std::string_view name);
  // Microseconds since the first call; a clock that steps back stands still instead.
  std::uint64_t elapsed_us(long double time, long double unit_us);

 private:
  unsigned headings_ = 0;
  std::uint64_t skipped_rows_ = 0;
  std::string_view skipped_content_;
  std::uint64_t lost_events_ = 0;
  std::unordered_map<std::string, std::uint32_t> volumes_;
  std::string last_volume_name_;
  std::uint32_t last_volume_ = 0;
  std::optional<long double> first_time_;
  std::uint64_t elapsed_us_ = 0;
};

inline constexpr unsigned kMaxHeadingLines = 100;

// A number from a trace, and the bytes in its unit.
struct Scaled {
  std::uint64_t count = 0;
  std::uint64_t unit_bytes = 1;
};

// These throw TraceError for what is past the limits.
TraceRequest checked_request(TraceOp op, Scaled offset, Scaled length);
// A block number may be any 64-bit key, such as a hash: its high bits become the volume.
TraceRequest checked_block_read(std::uint64_t block);

// Throws TraceError that names `what` unless the cell holds a whole number.
std::uint64_t whole_number(std::string_view cell, std::string_view what);

// The first lines of a trace, without blank lines and comments.
using Sample = std::span<const std::string_view>;

// How much of a sample is weighed to tell a table's columns.
inline constexpr std::size_t kEvidenceLines = 2000;

inline Sample first_lines(Sample sample, std::size_t count) {
  return sample.first(std::min(sample.size(), count));
}

bool looks_like_fio(Sample sample);
std::unique_ptr<LineParser> make_fio_parser();

bool looks_like_blkparse(Sample sample);
std::unique_ptr<LineParser> make_blkparse_parser(Sample sample, bool reads_fua);

bool looks_like_perf(Sample sample);
bool looks_like_ftrace(Sample sample);
std::unique_ptr<LineParser> make_tracepoint_parser(Sample sample, bool reads_fua);

bool looks_like_biosnoop(Sample sample);
std::unique_ptr<LineParser> make_biosnoop_parser(Sample sample, bool reads_fua);

}  // namespace blkcache
