// biosnoop, from bcc or libbpf-tools: `time process pid disk rwbs sector bytes ... latency`.
// The process may have blanks in its name, and the disk may be missing.
#include <algorithm>
#include <array>

#include "tools/lab/trace/detect/detect.hpp"
#include "tools/lab/trace/heading.hpp"
#include "tools/lab/trace/kernel_parser.hpp"
#include "tools/lab/trace/table_parser.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

constexpr long double kDaySeconds = 24 * 60 * 60;

bool has_word(const Cells& cells, std::string_view word) {
  return std::ranges::any_of(cells, [&](std::string_view cell) { return same_word(cell, word); });
}

// The header of any biosnoop, including bpftrace's.
bool is_header(const Cells& cells) {
  return has_word(cells, "comm") && has_word(cells, "pid") && has_word(cells, "lat(ms)");
}

bool is_usual_header(const Cells& cells) {
  constexpr auto kMiddle =
      std::to_array<std::string_view>({"comm", "pid", "disk", "t", "sector", "bytes"});
  return cells.size() > kMiddle.size() &&
         (same_word(cells[0], "time(s)") || same_word(cells[0], "timestamp")) &&
         std::ranges::equal(std::span(cells).subspan(1, kMiddle.size()), kMiddle, same_word);
}

// Empty if there is none.
Cells find_header(Sample sample) {
  Cells cells;
  for (const std::string_view line : first_lines(sample, kMaxHeadingLines)) {
    split_words(line, cells);
    if (is_header(cells)) return cells;
  }
  return {};
}

// Seconds, or the time of day as 23:59:59.999.
std::optional<long double> seconds_in(std::string_view cell) {
  if (cell.find(':') == std::string_view::npos) return parse_decimal(cell);
  const Cells parts = split_at(cell, ':');
  if (parts.size() != 3) return std::nullopt;
  long double seconds = 0;
  for (const std::string_view part : parts) {
    const auto count = parse_decimal(part);
    if (!count) return std::nullopt;
    seconds = seconds * 60 + *count;
  }
  return seconds;
}

// Where "rwbs sector bytes" starts, if the cells are a row. Searches from the right, so that no
// process name can pass for it.
std::optional<std::size_t> find_request(const Cells& cells) {
  if (cells.size() < 6 || !seconds_in(cells[0])) return std::nullopt;
  for (std::size_t at = cells.size() - 4; at >= 2; --at) {
    const bool has_sector = parse_whole(cells[at + 1]) || cells[at + 1] == "-1";
    if (has_sector && parse_whole(cells[at + 2]) && is_rwbs(cells[at])) return at;
  }
  return std::nullopt;
}

// Without a header, only the tool's own way of printing each field is evidence.
bool is_typical_row(std::string_view line) {
  Cells cells;
  split_words(line, cells);
  const auto at = find_request(cells);
  if (!at || *at < 4) return false;
  const auto has_fraction = [](std::string_view cell) { return cell.find('.') != cell.npos; };
  const auto sector = parse_whole(cells[*at + 1]);
  return has_fraction(cells[0]) && !starts_with_digit(cells[1]) && parse_whole(cells[*at - 2]) &&
         !starts_with_digit(cells[*at - 1]) && sector.value_or(0) % kSectorBytes != 0 &&
         *parse_whole(cells[*at + 2]) % kSectorBytes == 0 && has_fraction(cells.back());
}

class BiosnoopParser final : public KernelParser {
 public:
  using KernelParser::KernelParser;

  void parse(std::string_view line, std::vector<TraceRequest>& requests) override {
    split_words(line, cells_);
    const std::optional<std::size_t> at = find_request(cells_);
    if (!at) {
      pass_over(line);
      return;
    }
    in_rows_ = true;
    const std::string_view disk_or_pid = cells_[*at - 1];
    Event event{.device = starts_with_digit(disk_or_pid) ? "" : disk_or_pid,
                .seconds = past_midnights(*seconds_in(cells_[0])),
                .rwbs = rwbs_in(cells_[*at]),
                .length = {whole_number(cells_[*at + 2], "size")}};
    if (event.length.count != 0) {
      event.sector = whole_number(cells_[*at + 1], "sector");
    } else if (!event.rwbs.flushes_first) {
      skip_row("no data");  // bcc prints a flush and any other command as an empty R or W
    }
    append(event, requests);
  }

 private:
  void pass_over(std::string_view line) {
    if (is_usual_header(cells_) || count_lost_events(cells_)) return;
    if (in_rows_ || starts_with_digit(cells_[0])) {
      throw TraceError("expected \"time process pid disk rwbs sector bytes latency\", found " +
                       in_quotes(line));
    }
    skip_heading();
  }

  long double past_midnights(long double seconds) {
    if (seconds + days_ * kDaySeconds < last_seconds_ - kDaySeconds / 2) ++days_;
    last_seconds_ = seconds + days_ * kDaySeconds;
    return last_seconds_;
  }

  Cells cells_;
  bool in_rows_ = false;
  unsigned days_ = 0;
  long double last_seconds_ = 0;
};

}  // namespace

bool looks_like_biosnoop(Sample sample) {
  const Sample lines = first_lines(sample, kMaxHeadingLines);
  if (!find_header(sample).empty()) return true;
  // Any other header has the last word.
  return starts_with_digit(lines[0]) &&
         2 * std::ranges::count_if(lines, is_typical_row) > std::ssize(lines);
}

std::unique_ptr<LineParser> make_biosnoop_parser(Sample sample, bool reads_fua) {
  const Cells header = find_header(sample);
  if (header.empty() || is_usual_header(header)) return std::make_unique<BiosnoopParser>(reads_fua);
  if (std::ranges::none_of(header, [](auto cell) { return read_heading(cell).is(Role::Offset); })) {
    throw TraceError(
        "this biosnoop output has no SECTOR column, so it does not say which blocks were used; "
        "bpftrace's biosnoop.bt prints none. Record with the biosnoop of bcc or libbpf-tools, or "
        "with `perf record -a -e block:block_rq_issue`");
  }
  // A script that someone has added columns to.
  return make_table_parser(detect_layout(sample, {}), sample);
}

}  // namespace blkcache
