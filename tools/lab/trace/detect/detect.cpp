#include "tools/lab/trace/detect/detect.hpp"

#include <fmt/format.h>

#include "tools/lab/trace/detect/evidence.hpp"
#include "tools/lab/trace/detect/guess.hpp"
#include "tools/lab/trace/detect/header_reading.hpp"

namespace blkcache {
namespace {

bool agrees_with_heading(const FittingRows& fit, std::size_t index, const Heading& heading) {
  if (!heading.role) return true;
  const auto& columns = fit.layout.columns;
  const auto column = std::ranges::find(columns, index, &Column::index);
  if (column == columns.end() || !column->matters()) {
    // The format must not pass over something that it has no other column for.
    return !heading.matters() || heading.is(Role::Time) ||
           fit.layout.find(*heading.role) != nullptr;
  }
  if (!heading.is(column->role)) return false;
  if (!heading.unit.empty()) return heading.unit == column->unit;
  // Someone who writes "offset" in a header of their own need not mean this format's unit.
  return column->role != Role::Offset || fit.has_own_header;
}

bool agrees_with_header(const FittingRows& fit, const Table& table) {
  if (!table.stray_header.empty()) return fit.has_own_header;
  for (std::size_t index = 0; index < table.columns.size(); ++index) {
    if (!agrees_with_heading(fit, index, table.columns[index].heading)) return false;
  }
  return true;
}

struct Candidates {
  std::vector<const Layout*> borne_out;
  std::vector<std::string_view> unproven;  // have the right kinds of cells, and no more
};

Candidates weigh_formats(Sample sample, const Table& table) {
  Candidates found;
  std::size_t most_rows = 0;
  for (const Layout& layout : built_in_layouts()) {
    const FittingRows fit = find_fitting_rows(layout, sample);
    // A format's own header speaks for it.
    const std::size_t rows = fit.rows.size() + (fit.has_own_header ? 1 : 0);
    if (rows == 0 || 2 * rows < table.rows || !agrees_with_header(fit, table)) continue;
    if (!bears_out_format(fit)) {
      found.unproven.emplace_back(layout.name);
    } else if (rows >= most_rows) {
      if (rows > most_rows) found.borne_out.clear();
      found.borne_out.push_back(&layout);
      most_rows = rows;
    }
  }
  return found;
}

// Formats differ on whether 1 is a read, so the user should see which was assumed.
Layout with_codes_noted(Layout layout) {
  if (layout.name == "tencent") layout.notes.emplace_back("taken for tencent, where 1 is a write");
  if (layout.name == "disksim") layout.notes.emplace_back("taken for disksim, where 1 is a read");
  return layout;
}

Layout layout_from_header(const Table& table) {
  Layout layout = describe_csv(describe_headings(table));
  layout.max_cells = table.columns.size();
  layout.header_line = table.header_line;
  layout.notes.push_back("read by its header, as with --columns " + layout.description);
  for (const auto& [values, name, heading] : table.columns) {
    if (heading.is(Role::Time) && layout.find(Role::Time) == nullptr) {
      layout.notes.push_back(
          fmt::format("left out {}, which is no clock of a known unit", in_quotes(name)));
    }
  }
  return layout;
}

[[noreturn]] void refuse(std::string_view reason, const Table& table, const Candidates& formats) {
  const std::string guess = guess_columns(table);
  std::string advice = guess.empty() ? "name it with --format, or describe the table with --columns"
                                     : "if this guess is right, read it with --columns " + guess;
  if (!formats.unproven.empty()) {
    advice =
        fmt::format("it has the shape of {}, which --format can name, but not its usual values; {}",
                    fmt::join(formats.unproven, " or "), advice);
  }
  throw TraceError(fmt::format("cannot tell the format {}; {}", reason, advice));
}

}  // namespace

Layout detect_layout(Sample sample, Sample comments) {
  Table table = cut_into_table(sample, comments);
  const bool has_header = !table.header_line.empty();
  const std::vector<std::string> doubts =
      has_header ? settle_headings(table) : std::vector<std::string>();

  const Candidates formats = weigh_formats(sample, table);
  if (formats.borne_out.size() == 1) return with_codes_noted(*formats.borne_out[0]);
  if (formats.borne_out.size() > 1) {
    throw TraceError(
        fmt::format("the format is ambiguous: it fits both {} and {}; choose with --format",
                    formats.borne_out[0]->name, formats.borne_out[1]->name));
  }
  if (has_header && table.rows == 0) throw TraceError("the header has no requests below it");
  if (has_header && doubts.empty()) return layout_from_header(table);
  if (has_header) {
    refuse(fmt::format("from the header, which is ambiguous: {}", fmt::join(doubts, ", and ")),
           table, formats);
  }
  if (!table.stray_header.empty()) {
    refuse(fmt::format("since the header {} does not have one name for each column",
                       in_quotes(table.stray_header)),
           table, formats);
  }
  refuse(fmt::format("from {} and what follows, which is ambiguous without a header",
                     in_quotes(sample[0])),
         table, formats);
}

}  // namespace blkcache
