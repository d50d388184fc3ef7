#include "tools/lab/trace/reader.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "config/units.hpp"
#include "tools/lab/trace/byte_stream.hpp"
#include "tools/lab/trace/decompress.hpp"
#include "tools/lab/trace/detect/detect.hpp"
#include "tools/lab/trace/oracle_general.hpp"
#include "tools/lab/trace/table_parser.hpp"
#include "tools/lab/trace/text.hpp"
#include "tools/lab/trace/unicode.hpp"

namespace blkcache {
namespace {

// A row whose first cell is a spreadsheet's error, such as #REF!, is damaged data and no comment.
bool is_comment(std::string_view line) {
  constexpr auto kErrors = std::to_array<std::string_view>(
      {"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"});
  return line.front() == '#' && std::ranges::none_of(kErrors, [&](std::string_view error) {
           return line.starts_with(error);
         });
}

// What a line has to say: nothing, if it is blank or a comment.
std::string_view content_of(std::string_view line) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  while (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
  const std::string_view trimmed = without_padding(line);
  if (trimmed.empty() || is_comment(trimmed) || trimmed == "\x1a") return {};
  // A tab at the start of a line may stand for an empty first cell.
  return line.front() == '\t' ? line : trimmed;
}

const Layout* find_layout(std::string_view name) {
  const auto found = std::ranges::find(built_in_layouts(), name, &Layout::name);
  return found == built_in_layouts().end() ? nullptr : &*found;
}

// A format that is no plain table, and has a parser of its own.
struct LogFormat {
  std::string_view name;
  bool (*looks_like)(Sample);
  std::unique_ptr<LineParser> (*make_parser)(Sample, bool reads_fua);
};

constexpr auto kLogFormats = std::to_array<LogFormat>({
    {"fio", looks_like_fio, [](Sample, bool) { return make_fio_parser(); }},
    {"blkparse", looks_like_blkparse, make_blkparse_parser},
    {"perf", looks_like_perf, make_tracepoint_parser},
    {"ftrace", looks_like_ftrace, make_tracepoint_parser},
    {"biosnoop", looks_like_biosnoop, make_biosnoop_parser},
});

const LogFormat* find_log_format(std::string_view name) {
  const auto* found = std::ranges::find(kLogFormats, name, &LogFormat::name);
  return found == kLogFormats.end() ? nullptr : found;
}

class TextReader final : public TraceReader {
 public:
  TextReader(ByteStream input, std::string name)
      : input_(std::move(input)), name_(std::move(name)) {
    const std::string_view head = input_.peek(ByteStream::kMaxPeekBytes);
    if (head.substr(0, 1024).find('\0') != std::string_view::npos) {
      throw TraceError(
          "this is binary data, but no oracle-general trace; unpack a tar or zip archive first, "
          "and pass blktrace's output through blkparse");
    }
    head_ = head.substr(0, ByteStream::kMaxPeekBytes);
    if (head_.find('\n') == std::string_view::npos) {
      if (head_.find('\r') < head_.size() - 1) line_end_ = '\r';
    }
  }

  // Call once, before read(). An empty `format` is detected.
  void choose_parser(const std::string& format, const std::optional<Layout>& csv,
                     bool reads_blkparse_fua) {
    Cells comments;
    const Cells sample = take_sample(comments);
    format_ = format.empty() && sample.empty() ? "blocks" : format;
    for (const LogFormat& log : kLogFormats) {
      if (format_.empty() && log.looks_like(sample)) format_ = log.name;
    }
    at_line([&] {
      if (const LogFormat* log = find_log_format(format_)) {
        parser_ = log->make_parser(sample, reads_blkparse_fua);
      } else if (format_.empty()) {
        const Layout layout = detect_layout(sample, comments);
        format_ = layout.name;
        parser_ = make_table_parser(layout, sample);
      } else {
        parser_ = make_table_parser(csv ? *csv : *find_layout(format_), sample);
      }
    });
    line_number_ = 0;
  }

  bool read(std::vector<TraceRequest>& batch) override {
    batch.clear();
    if (held_back_) batch.push_back(*held_back_);
    held_back_.reset();
    at_line([&] {
      while (batch.size() < kBatchRequests && !input_.peek().empty()) {
        ++line_number_;
        const std::string_view line = content_of(next_line());
        if (!line.empty()) parser_->parse(line, batch);
      }
    });
    if (batch.size() >= kBatchRequests) {
      held_back_ = batch.back();
      batch.pop_back();
    }
    return !batch.empty();
  }

  std::string format() const override { return format_; }
  std::vector<std::string> notes() const override { return parser_->notes(); }

 private:
  template <typename Action>
  std::invoke_result_t<Action> at_line(const Action& action) {
    return located([&] { return fmt::format("{}:{}", name_, line_number_); }, action);
  }

  static void check_length(std::string_view line) {
    if (line.size() > kMaxLineBytes) throw TraceError("the line is over the limit of 64 KiB");
  }

  // Leaves the line number at the sample's first line. Gives the comments above that line too.
  Cells take_sample(Cells& comments) {
    Cells sample;
    for (const std::string_view line : split_at(head_, line_end_)) {
      if (sample.empty()) {
        ++line_number_;
        at_line([&] { check_length(line); });
      }
      if (const std::string_view content = content_of(line); !content.empty()) {
        sample.push_back(content);
      } else if (const std::size_t mark = line.find('#'); sample.empty() && mark != line.npos) {
        comments.push_back(without_padding(line.substr(mark + 1)));
      }
    }
    return sample;
  }

  std::string_view next_line() {
    const std::string_view ahead = input_.peek(kMaxLineBytes + 1);
    const std::string_view line = ahead.substr(0, ahead.find(line_end_));
    check_length(line);
    input_.skip(std::min(line.size() + 1, ahead.size()));
    return line;
  }

  ByteStream input_;
  std::string name_;
  std::string_view head_;  // valid until the first read()
  char line_end_ = '\n';
  std::uint64_t line_number_ = 0;
  std::string format_;
  std::unique_ptr<LineParser> parser_;
  std::optional<TraceRequest> held_back_;  // since the next line may amend it
};

// The canonical name, or nothing if the format is to be detected.
std::string requested_format(const TraceSource& source) {
  std::string format = lower_case(source.format);
  if (format.empty() && !source.columns.empty()) format = "csv";
  if ((format == "csv") == source.columns.empty()) {
    throw ValueError(
        "--format csv and --columns go together, as in --format csv --columns "
        "volume,op,offset:bytes,length:bytes,time:us");
  }
  const bool known = format.empty() || find_log_format(format) != nullptr || format == "csv" ||
                     format == kOracleGeneral || find_layout(format) != nullptr;
  if (!known) {
    throw ValueError(fmt::format("--format: unknown format {}; use one of {}",
                                 in_quotes(source.format), trace_format_names()));
  }
  return format;
}

}  // namespace

std::unique_ptr<TraceReader> open_trace(const TraceSource& source) {
  const std::string format = requested_format(source);
  const std::optional<Layout> csv =
      format == "csv" ? std::optional(describe_csv(source.columns)) : std::nullopt;
  const auto name = [&] { return source.display_name(); };

  ByteStream input = located(name, [&] { return decompress(open_bytes(source.path)); });
  const std::string_view head = located(name, [&] { return input.peek(4096); });
  if (format.empty() ? looks_like_oracle_general(head) : format == kOracleGeneral) {
    return make_oracle_general_reader(std::move(input), name());
  }
  auto reader = located(
      name, [&] { return std::make_unique<TextReader>(decode_to_utf8(std::move(input)), name()); });
  reader->choose_parser(format, csv, source.reads_blkparse_fua);
  return reader;
}

std::string trace_format_names() {
  std::string names;
  for (const LogFormat& log : kLogFormats) names += std::string(log.name) + ", ";
  for (const Layout& layout : built_in_layouts()) names += layout.name + ", ";
  return names + std::string(kOracleGeneral) + ", csv";
}

}  // namespace blkcache
