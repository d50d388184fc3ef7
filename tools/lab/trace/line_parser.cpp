#include "tools/lab/trace/line_parser.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace blkcache {

std::vector<std::string> LineParser::notes() const {
  const auto plural = [](std::uint64_t count) { return count == 1 ? "" : "s"; };
  std::vector<std::string> notes;
  if (headings_ != 0) {
    notes.push_back(fmt::format("took {} line{} before the first request as title or header",
                                headings_, plural(headings_)));
  }
  if (skipped_rows_ != 0) {
    notes.push_back(fmt::format("skipped {} row{} with {}", skipped_rows_, plural(skipped_rows_),
                                skipped_content_));
  }
  if (lost_events_ != 0) {
    notes.push_back(fmt::format("the tracer lost {} event{} while recording", lost_events_,
                                plural(lost_events_)));
  }
  return notes;
}

void LineParser::skip_row(std::string_view content) {
  ++skipped_rows_;
  skipped_content_ = content;
}

// "Lost 7 events", "Possibly lost 7 samples", "CPU:0 [LOST 7 EVENTS]", "PERF_RECORD_LOST lost 7"
bool LineParser::count_lost_events(const Cells& words) {
  for (std::size_t at = 0; at + 1 < words.size(); ++at) {
    if (!same_word(words[at], "lost") && !same_word(words[at], "[lost")) continue;
    const std::optional<std::uint64_t> count = parse_whole(words[at + 1]);
    const std::string noun = at + 2 < words.size() ? lower_case(words[at + 2]) : "";
    const bool is_report = noun.starts_with("events") || noun == "samples" ||
                           (at > 0 && same_word(words[at - 1], "perf_record_lost"));
    if (!count || !is_report) continue;
    lost_events_ += *count;
    return true;
  }
  return false;
}

void LineParser::skip_heading() {
  if (++headings_ > kMaxHeadingLines) {
    throw TraceError(
        fmt::format("no request in the first {} lines; is --format right?", kMaxHeadingLines));
  }
}

std::uint32_t LineParser::volume_named(std::string_view name) {
  if (volumes_.empty() || name != last_volume_name_) {
    last_volume_name_ = name;
    last_volume_ = volumes_.try_emplace(last_volume_name_, volumes_.size()).first->second;
    if (last_volume_ >= kMaxVolumes) {
      throw TraceError(fmt::format("more than {} volumes or files", kMaxVolumes));
    }
  }
  return last_volume_;
}

std::uint64_t LineParser::elapsed_us(long double time, long double unit_us) {
  constexpr double kLongestUs = 1e18;
  if (!first_time_) first_time_ = time;
  const auto elapsed = static_cast<double>((time - *first_time_) * unit_us + 0.5L);
  elapsed_us_ =
      std::max(elapsed_us_, static_cast<std::uint64_t>(std::clamp(elapsed, 0.0, kLongestUs)));
  return elapsed_us_;
}

TraceRequest checked_request(TraceOp op, Scaled offset, Scaled length) {
  TraceRequest request{op};
  if (op == TraceOp::Flush) return request;
  const bool length_overflows =
      __builtin_mul_overflow(length.count, length.unit_bytes, &request.length);
  if (request.transfers_data() && (length_overflows || request.length > kMaxTransferBytes)) {
    throw TraceError(
        fmt::format("the length {} is over the limit of 1 GiB for one request", length.count));
  }
  if (__builtin_mul_overflow(offset.count, offset.unit_bytes, &request.offset) ||
      length_overflows || request.offset > kVolumeBytes ||
      request.length > kVolumeBytes - request.offset) {
    throw TraceError(
        fmt::format("the request at {} ends past the address limit of 4 PiB", offset.count));
  }
  return request;
}

TraceRequest checked_block_read(std::uint64_t block) {
  // The very last number has no successor to end its range.
  if (block + 1 == 0) throw TraceError("the block number is over the limit of 2^64 - 2");
  return request_for(TraceOp::Read, {block, block + 1});
}

std::uint64_t whole_number(std::string_view cell, std::string_view what) {
  if (const auto number = parse_whole(cell)) return *number;
  throw TraceError(
      fmt::format("the {} {} is not a whole number from 0 to 2^64 - 1", what, in_quotes(cell)));
}

}  // namespace blkcache
