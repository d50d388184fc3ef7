// The kernel's block tracepoints, as `perf script`, ftrace and `trace-cmd report` print them:
// `... seconds: [block:]event: maj,min rwbs [bytes] [(command)] sector + sectors ...`.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tools/lab/trace/kernel_parser.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

constexpr std::string_view kPerfPrefix = "block:";

// One I/O shows as several events, of which the first here that the trace has is counted. Issues
// lead because a bio is queued again at each layer of a stack of devices.
constexpr auto kEvents = std::to_array<std::string_view>(
    {"block_rq_issue", "block_bio_queue", "block_io_start", "block_rq_complete", "block_io_done",
     "block_rq_insert", "block_bio_complete"});

struct EventName {
  std::size_t cell = 0;
  std::size_t rank = 0;  // in kEvents
  bool is_from_perf = false;
};

std::optional<EventName> find_event(const Cells& cells) {
  for (std::size_t at = 0; at < cells.size(); ++at) {
    std::string_view name = cells[at];
    if (!name.ends_with(':')) continue;
    name.remove_suffix(1);
    const bool is_from_perf = same_word(name.substr(0, kPerfPrefix.size()), kPerfPrefix);
    if (is_from_perf) name.remove_prefix(kPerfPrefix.size());
    for (std::size_t rank = 0; rank < kEvents.size(); ++rank) {
      if (same_word(name, kEvents[rank])) return EventName{at, rank, is_from_perf};
    }
  }
  return std::nullopt;
}

std::optional<EventName> event_to_count(Sample sample) {
  std::optional<EventName> best;
  Cells cells;
  for (const std::string_view line : sample) {
    if (line.find(':') == std::string_view::npos) continue;
    split_words(line, cells);
    const auto event = find_event(cells);
    if (event && (!best || event->rank < best->rank)) best = event;
  }
  return best;
}

// "1234.5678:"
std::optional<long double> timestamp_in(std::string_view cell) {
  if (!cell.ends_with(':') || !starts_with_digit(cell)) return std::nullopt;
  return parse_decimal(cell.substr(0, cell.size() - 1));
}

// "=> function" from ftrace, or "address function (file)" from perf.
bool is_stack_frame(const Cells& cells) {
  constexpr std::size_t kKernelAddressDigits = 8;
  return cells[0] == "=>" || (is_hex(cells[0]) && (cells[0].size() >= kKernelAddressDigits ||
                                                   cells.back().ends_with(')')));
}

class TracepointParser final : public KernelParser {
 public:
  TracepointParser(std::size_t counted, bool reads_fua)
      : KernelParser(reads_fua), counted_(counted) {}

  void parse(std::string_view line, std::vector<TraceRequest>& requests) override {
    split_words(line, cells_);
    const std::optional<EventName> event = find_event(cells_);
    if (!event) {
      pass_over(line);
      return;
    }
    in_events_ = true;
    if (event->rank == counted_) {
      append(read_event(event->cell), requests);
    } else if (event->rank < counted_) {
      throw TraceError(
          fmt::format("a {} event, after a first megabyte with none made {} count; keep one kind",
                      kEvents[event->rank], kEvents[counted_]));
    } else {
      ++other_events_;
    }
  }

  std::vector<std::string> notes() const override {
    std::vector<std::string> notes = LineParser::notes();
    if (other_events_ != 0) {
      notes.push_back(fmt::format("counted only the {} events, and passed over {} more",
                                  kEvents[counted_], other_events_));
    }
    return notes;
  }

 private:
  // Throws unless the line is another event, a part of one, or a title.
  void pass_over(std::string_view line) {
    if (count_lost_events(cells_)) return;
    const auto is_timestamp = [](std::string_view cell) { return timestamp_in(cell).has_value(); };
    const bool is_other_event = std::any_of(cells_.begin(), cells_.end() - 1, is_timestamp);
    if (is_other_event) ++other_events_;
    if (is_other_event || is_stack_frame(cells_)) return;
    if (in_events_) {
      throw TraceError("expected \"... seconds: event: ...\", found " + in_quotes(line));
    }
    skip_heading();
  }

  Event read_event(std::size_t name) const {
    const auto fields = std::span(cells_).subspan(name + 1);
    const auto plus = std::ranges::find(fields, "+");
    if (plus - fields.begin() < 3 || fields.end() - plus < 2) {
      throw TraceError("expected \"maj,min rwbs ... sector + sectors\" after the event's name");
    }
    Event event{.device = fields[0],
                .rwbs = rwbs_in(fields[1]),
                .length = {whole_number(plus[1], "sector count"), kSectorBytes}};
    if (event.length.count != 0) event.sector = whole_number(plus[-1], "sector");
    for (std::size_t at = name; at > 0 && !event.seconds; --at) {
      event.seconds = timestamp_in(cells_[at - 1]);
    }
    return event;
  }

  std::size_t counted_;
  bool in_events_ = false;
  std::uint64_t other_events_ = 0;
  Cells cells_;
};

}  // namespace

bool looks_like_perf(Sample sample) {
  const auto event = event_to_count(sample);
  return event && event->is_from_perf;
}

bool looks_like_ftrace(Sample sample) {
  const auto event = event_to_count(sample);
  return event && !event->is_from_perf;
}

std::unique_ptr<LineParser> make_tracepoint_parser(Sample sample, bool reads_fua) {
  return std::make_unique<TracepointParser>(event_to_count(sample).value_or(EventName{}).rank,
                                            reads_fua);
}

}  // namespace blkcache
