#include "tools/lab/trace/row.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <utility>

namespace blkcache {
namespace {

// Whether flags, in decimal or hex, have their lowest bit set.
std::optional<bool> is_odd(std::string_view cell) {
  if (const auto flags = parse_whole(cell)) return *flags % 2 != 0;
  if (same_word(cell.substr(0, 2), "0x")) cell.remove_prefix(2);
  std::uint64_t flags = 0;
  const auto [end, error] = std::from_chars(cell.begin(), cell.end(), flags, 16);
  if (error != std::errc() || end != cell.end()) return std::nullopt;
  return flags % 2 != 0;
}

std::optional<Rwbs> action_in(std::string_view cell, const Column& column, Quirk quirk) {
  if (cell.empty()) {
    const bool may_be_blank = quirk == Quirk::BlankOps || quirk == Quirk::NeedsHeader;
    return may_be_blank ? std::optional(Rwbs()) : std::nullopt;
  }
  if (column.op_code == OpCode::Words) {
    for (const auto& [word, op] : column.op_words) {
      if (same_word(cell, word)) return Rwbs{.op = op};
    }
    return std::nullopt;
  }
  if (column.op_code == OpCode::Rwbs) return is_rwbs(cell) ? parse_rwbs(cell) : std::nullopt;
  const std::optional<bool> odd = is_odd(cell);
  if (!odd) return std::nullopt;
  return Rwbs{.op = *odd == (column.op_code == OpCode::OddWrites) ? TraceOp::Write : TraceOp::Read};
}

std::string expectation(const Column& column) {
  if (column.role == Role::Volume) return "a name or number";
  if (column.role == Role::Time || column.role == Role::Number) return "a number";
  if (column.role != Role::Op) return "a whole number from 0 to 2^64 - 1, in plain digits";
  if (column.op_code == OpCode::Rwbs) return "letters such as R, WS or FWFS";
  if (column.op_code != OpCode::Words) return "flags, in decimal or hex";
  std::string words;
  for (const auto& [word, op] : column.op_words) words += (words.empty() ? "one of " : ", ") + word;
  return words;
}

FittingRows rows_under(char delimiter, const Layout& layout, Sample sample) {
  FittingRows fit{.layout = layout, .delimiter = delimiter};
  Cells cells;
  for (const std::string_view line : sample) {
    split_row(line, delimiter, fit.layout, cells);
    if (Row row; read_row(cells, fit.layout, row)) {
      if (fit.rows.empty()) fit.first_line = line;
      fit.rows.push_back(cells);
    } else if (fit.rows.empty() && follow_header(cells, fit.layout)) {
      fit.has_own_header = true;
    }
  }
  return fit;
}

}  // namespace

void split_row(std::string_view line, char delimiter, const Layout& layout, Cells& cells) {
  split_cells(line, delimiter, cells);
  // Its tabs come in pairs, which a spreadsheet keeps as empty columns.
  if (layout.quirk == Quirk::Biotracer) std::erase(cells, std::string_view());
  if (delimiter == kBlanks && cells.size() > layout.max_cells) {
    if (const Column* process = layout.find(Role::Process)) {
      drop_rest_of_name(cells, process->index, layout.max_cells);
    }
  }
}

bool has_width(const Cells& cells, const Layout& layout) {
  return cells.size() >= layout.min_cells && cells.size() <= layout.max_cells;
}

bool read_cell(std::string_view cell, const Column& column, Quirk quirk, Row& row) {
  switch (column.role) {
    case Role::Text:
    case Role::Process:
      return true;
    case Role::Number:
      return parse_decimal(cell).has_value();
    case Role::Time:
      row.time = parse_decimal(cell);
      row.time_unit_us = column.unit_us;
      return row.time.has_value();
    case Role::Volume:
      row.volume.append(lower_case(cell)).push_back('\n');
      return !cell.empty();
    case Role::Op: {
      const auto action = action_in(cell, column, quirk);
      row.action = action.value_or(Rwbs());
      return action.has_value();
    }
    case Role::Offset: {
      const auto count = parse_whole(cell);
      row.offset = {count.value_or(0), column.unit_bytes};
      row.unknown_sector = !count && quirk == Quirk::UnknownSector && cell == "-1";
      return count || row.unknown_sector;
    }
    case Role::Length: {
      const auto count = parse_whole(cell);
      row.length = {count.value_or(0), column.unit_bytes};
      return count.has_value();
    }
  }
  return false;
}

bool read_row(const Cells& cells, const Layout& layout, Row& row) {
  return has_width(cells, layout) && std::ranges::all_of(layout.columns, [&](const Column& column) {
           return column.is_free_text() ||
                  read_cell(cells[column.index], column, layout.quirk, row);
         });
}

std::string why_not_a_row(std::string_view line, const Cells& cells, const Layout& layout) {
  if (has_width(cells, layout)) {
    Row row;
    for (const Column& column : layout.columns) {
      if (column.is_free_text()) continue;
      const std::string_view cell = cells[column.index];
      if (read_cell(cell, column, layout.quirk, row)) continue;
      return fmt::format("column {} ({}) of this {} trace holds {}; expected {}", column.index + 1,
                         to_string(column.role), layout.name, in_quotes(cell), expectation(column));
    }
  }
  const bool too_few = cells.size() < layout.min_cells;
  return fmt::format("too {} fields in {}: a row of this {} trace has {}", too_few ? "few" : "many",
                     in_quotes(line), layout.name, too_few ? layout.min_cells : layout.max_cells);
}

bool follow_header(const Cells& cells, Layout& layout) {
  std::vector<Column> placed;
  for (const Column& column : layout.columns) {
    if (!column.matters()) continue;
    const auto cell = std::ranges::find_if(
        cells, [&](std::string_view name) { return same_word(name, column.header); });
    if (column.header.empty() || cell == cells.end()) return false;
    placed.emplace_back(column).index = cell - cells.begin();
  }
  layout.columns = std::move(placed);
  layout.min_cells = std::ranges::max(layout.columns, {}, &Column::index).index + 1;
  layout.max_cells = std::max(layout.max_cells, cells.size());
  return true;
}

FittingRows find_fitting_rows(const Layout& layout, Sample sample) {
  const Sample start = first_lines(sample, 2 * std::size_t{kMaxHeadingLines});
  // Where no row fits, the delimiter that finds the most cells gives the most useful error.
  const char delimiter = std::ranges::max(kDelimiters, {}, [&](char candidate) {
    const FittingRows fit = rows_under(candidate, layout, start);
    const std::size_t lines = fit.rows.size() + (fit.has_own_header ? 1 : 0);
    Cells cells;
    if (lines == 0 && !sample.empty()) split_cells(sample.back(), candidate, cells);
    return std::pair(lines, cells.size());
  });
  return rows_under(delimiter, layout, first_lines(sample, kEvidenceLines));
}

}  // namespace blkcache
