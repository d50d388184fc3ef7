#include "tools/lab/trace/table_parser.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "tools/lab/trace/heading.hpp"
#include "tools/lab/trace/row.hpp"

namespace blkcache {
namespace {

// Tells a damaged first row, which is an error, from a title or a header.
bool resembles_row(const Cells& cells, const Layout& layout) {
  const auto numeric = [](std::string_view cell) {
    return starts_with_digit(cell.substr(cell.starts_with('-') || cell.starts_with('+') ? 1 : 0));
  };
  if (std::ranges::all_of(cells, numeric)) return true;
  if (cells.size() - 1 > layout.max_cells) return false;
  std::size_t typed = 0;
  std::size_t valid = 0;
  Row row;
  for (const Column& column : layout.columns) {
    if (column.is_free_text() || column.role == Role::Volume) continue;
    ++typed;
    if (column.index < cells.size() && read_cell(cells[column.index], column, layout.quirk, row)) {
      ++valid;
    }
  }
  return 2 * valid >= typed;
}

class TableParser final : public LineParser {
 public:
  TableParser(Layout layout, char delimiter)
      : layout_(std::move(layout)), delimiter_(delimiter), header_(layout_.header_line) {}

  [[gnu::flatten]] void parse(std::string_view line, std::vector<TraceRequest>& requests) override {
    split_row(line, delimiter_, layout_, cells_);
    Row row;
    if (!read_row(cells_, layout_, row)) {
      pass_over(line);
      return;
    }
    if (layout_.quirk == Quirk::NeedsHeader && header_.empty()) fail_for_want_of_header();
    in_rows_ = true;
    if (row.action.flushes_first) append(TraceOp::Flush, row, requests);
    if (row.action.op) append(*row.action.op, row, requests);
    if (!row.action.op && !row.action.flushes_first) skip_row("no operation");
  }

  std::vector<std::string> notes() const override {
    std::vector<std::string> notes = LineParser::notes();
    if (unknown_sectors_ != 0) {
      notes.push_back(fmt::format("took sector -1 (unknown) as 0, {} times", unknown_sectors_));
    }
    notes.insert(notes.end(), header_notes_.begin(), header_notes_.end());
    notes.insert(notes.end(), layout_.notes.begin(), layout_.notes.end());
    return notes;
  }

 private:
  void append(TraceOp op, const Row& row, std::vector<TraceRequest>& requests) {
    if (layout_.quirk == Quirk::BlockKeys) {
      requests.push_back(checked_block_read(row.offset.count));
      return;
    }
    Scaled length = row.length.value_or(Scaled{1, row.offset.unit_bytes});
    if (layout_.quirk == Quirk::Biotracer) {
      length.count = std::max<std::uint64_t>(length.count / 8 * 8, 8);
    }
    TraceRequest request = checked_request(op, row.offset, length);
    if (!row.volume.empty()) request.volume = volume_named(row.volume);
    if (row.time) request.time_us = elapsed_us(*row.time, row.time_unit_us);
    if (row.unknown_sector) ++unknown_sectors_;
    requests.push_back(request);
  }

  // Throws unless the line, which is no row, has a reason to be there.
  [[gnu::noinline]] void pass_over(std::string_view line) {
    if (cells_.empty() || line == header_) return;
    if (layout_.quirk == Quirk::BlockKeys && cells_ == Cells{"*"}) return;
    if (count_lost_events(cells_)) return;
    if (std::ranges::count(line, '"') % 2 != 0) {
      throw TraceError("a quote is not closed; a cell cannot span lines");
    }
    if (!in_rows_ && follow_header(cells_, layout_)) {
      header_ = line;
      excuse_headings();
      compare_with_header();
    } else if (!in_rows_ && !resembles_row(cells_, layout_)) {
      compare_with_header();
      skip_heading();
    } else if (layout_.quirk == Quirk::NeedsHeader && header_.empty()) {
      fail_for_want_of_header();
    } else {
      throw TraceError(why_not_a_row(line, cells_, layout_));
    }
  }

  // Prose may have a word for each column by chance, as "Block trace" has.
  bool may_be_title() const {
    const auto is_understood = [](std::string_view name) {
      return read_heading(name).role.has_value();
    };
    return cells_.size() == 1 ||
           (delimiter_ == kBlanks &&
            2 * std::ranges::count_if(cells_, is_understood) <= std::ssize(cells_));
  }

  // The user's word stands, but a header in other words may show that it was a slip.
  void compare_with_header() {
    if (!has_width(cells_, layout_)) return;
    for (const Column& column : layout_.columns) {
      if (!column.matters()) continue;
      const std::string_view name = cells_[column.index];
      const Heading heading = read_heading(name);
      const auto headed = [&] {
        return fmt::format("column {} is headed {}", column.index + 1, in_quotes(name));
      };
      if (heading.is(column.role)) {
        if (heading.unit.empty() || heading.unit == column.unit || heading.says_block) continue;
        header_notes_.push_back(fmt::format("{}, but was read in {}", headed(), column.unit));
      } else if (heading.matters() && !heading.is(Role::Volume) && layout_.name != "csv" &&
                 !may_be_title()) {
        throw TraceError(
            fmt::format("{}, but a {} trace has its {} there; describe the table with --columns",
                        headed(), layout_.name, to_string(column.role)));
      }
    }
  }

  [[noreturn]] void fail_for_want_of_header() const {
    throw TraceError("no header above this line has all the names in --columns " +
                     layout_.description);
  }

  Layout layout_;
  char delimiter_;
  Cells cells_;
  std::string header_;
  bool in_rows_ = false;
  std::uint64_t unknown_sectors_ = 0;
  std::vector<std::string> header_notes_;
};

}  // namespace

std::unique_ptr<LineParser> make_table_parser(const Layout& layout, Sample sample) {
  return std::make_unique<TableParser>(layout, find_fitting_rows(layout, sample).delimiter);
}

}  // namespace blkcache
