#include "tools/lab/trace/detect/table.hpp"

#include <map>

namespace blkcache {
namespace {

// A wider table can still be described with --columns.
constexpr std::size_t kMostColumns = 256;

std::size_t count_numbers(const Cells& cells) {
  return std::ranges::count_if(cells, [](auto cell) { return parse_decimal(cell).has_value(); });
}

// The one that sets the most numbers apart. Titles are at the top, and have no say.
char find_delimiter(Sample sample) {
  const Sample start = first_lines(sample, 2 * std::size_t{kMaxHeadingLines});
  const Sample lines = start.subspan(start.size() / 2);
  Cells cells;
  return std::ranges::max(kDelimiters, {}, [&](char delimiter) {
    std::size_t numbers = 0;
    for (const std::string_view line : lines) {
      split_cells(line, delimiter, cells);
      numbers += count_numbers(cells);
    }
    return numbers;
  });
}

std::vector<Cells> rows_with_numbers(Sample lines, char delimiter) {
  std::vector<Cells> rows;
  Cells cells;
  for (const std::string_view line : lines) {
    split_cells(line, delimiter, cells);
    if (count_numbers(cells) != 0) rows.push_back(cells);
  }
  return rows;
}

std::size_t commonest_width(const std::vector<Cells>& rows) {
  std::map<std::size_t, std::size_t> rows_of_width;
  std::size_t width = 0;
  for (const Cells& row : rows) {
    const std::size_t count = ++rows_of_width[row.size()];
    if (count >= rows_of_width[width]) width = row.size();
  }
  return width;
}

// Between blanks, a unit in brackets belongs to the name before it.
Cells split_names(std::string_view line, char delimiter) {
  Cells cells;
  split_cells(line, delimiter, cells);
  Cells names;
  for (const std::string_view cell : cells) {
    const bool is_unit = delimiter == kBlanks && (cell.starts_with('(') || cell.starts_with('['));
    if (is_unit && !names.empty()) {
      names.back() = {names.back().begin(), cell.end()};
    } else {
      names.push_back(cell);
    }
  }
  return names;
}

// A line that may be a header, cut at one delimiter.
struct Names {
  std::string_view line;
  Cells cells;
  std::size_t understood = 0;
  bool has_offset = false;
  bool is_comment = false;
  bool may_be_prose = false;
  std::optional<std::size_t> process;  // between blanks, where it may take several cells of a row

  bool is_plainly_header() const { return has_offset && understood > 1 && !is_comment; }

  bool fit(std::size_t width) const {
    if (cells.size() == width) return true;
    if (!is_plainly_header()) return false;
    // Rows lose their empty cells at the end.
    return cells.size() > width ? !may_be_prose : process.has_value();
  }
};

// Appends each way to cut the line that reads like a header.
void add_readings(std::string_view line, bool is_comment, std::vector<Names>& readings) {
  for (const char delimiter : kDelimiters) {
    Names names{.line = line,
                .cells = split_names(line, delimiter),
                .is_comment = is_comment,
                .may_be_prose = is_comment || delimiter == kBlanks};
    if (names.cells.size() > kMostColumns) continue;
    for (std::size_t index = 0; index < names.cells.size(); ++index) {
      const Heading heading = read_heading(names.cells[index]);
      names.understood += heading.role.has_value();
      names.has_offset |= heading.is(Role::Offset);
      if (heading.is(Role::Process) && delimiter == kBlanks) names.process = index;
    }
    const std::size_t needed = names.may_be_prose ? names.cells.size() / 2 + 1 : 1;
    if (names.understood >= needed && (names.has_offset || !is_comment) &&
        count_numbers(names.cells) == 0) {
      readings.push_back(std::move(names));
    }
  }
}

std::vector<Names> possible_headers(Sample sample, Sample comments, char delimiter) {
  std::vector<Names> readings;
  Cells cells;
  for (const std::string_view line : first_lines(sample, kMaxHeadingLines)) {
    split_cells(line, delimiter, cells);
    if (count_numbers(cells) == 0) add_readings(line, false, readings);
  }
  for (const std::string_view comment : first_lines(comments, kMaxHeadingLines)) {
    // As in "# Columns: op page".
    add_readings(comment.substr(comment.find(':') + 1), true, readings);
  }
  return readings;
}

}  // namespace

Table::Column* Table::find(Role role) {
  const auto found =
      std::ranges::find_if(columns, [&](const Column& column) { return column.heading.is(role); });
  return found == columns.end() ? nullptr : &*found;
}

Table cut_into_table(Sample sample, Sample comments) {
  const char delimiter = find_delimiter(sample);
  std::vector<Cells> rows = rows_with_numbers(first_lines(sample, kEvidenceLines), delimiter);
  std::size_t width = commonest_width(rows);

  Table table;
  if (width > kMostColumns) return table;
  Names header;
  for (const Names& names : possible_headers(sample, comments, delimiter)) {
    if (names.fit(width) && names.understood > header.understood) header = names;
    if (names.is_plainly_header()) table.stray_header = names.line;
  }
  table.header_line = header.line;
  if (!header.line.empty()) table.stray_header = {};

  if (header.process) {
    width = header.cells.size();
    for (Cells& row : rows) drop_rest_of_name(row, *header.process, width);
  }
  std::erase_if(rows, [&](const Cells& row) { return row.size() != width; });
  table.rows = rows.size();
  for (std::size_t index = 0; index < std::max(width, header.cells.size()); ++index) {
    const std::string_view name = index < header.cells.size() ? header.cells[index] : "";
    table.columns.push_back({Values(rows, index), name, read_heading(name)});
  }
  return table;
}

}  // namespace blkcache
