#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "tools/lab/trace/layout.hpp"
#include "tools/lab/trace/line_parser.hpp"
#include "tools/lab/trace/rwbs.hpp"
#include "tools/lab/trace/text.hpp"

// Reading one line of a table by a layout.
namespace blkcache {

// Without a length column, a request is one unit of the offset long.
struct Row {
  Rwbs action{.op = TraceOp::Read};
  Scaled offset;
  std::optional<Scaled> length;
  std::optional<long double> time;
  long double time_unit_us = 1;
  std::string volume;
  bool unknown_sector = false;
};

void split_row(std::string_view line, char delimiter, const Layout& layout, Cells& cells);
bool has_width(const Cells& cells, const Layout& layout);

// These return whether the cells hold what their columns call for.
bool read_cell(std::string_view cell, const Column& column, Quirk quirk, Row& row);
bool read_row(const Cells& cells, const Layout& layout, Row& row);

std::string why_not_a_row(std::string_view line, const Cells& cells, const Layout& layout);

// If the cells name every column that matters, moves the columns to where their names are.
bool follow_header(const Cells& cells, Layout& layout);

// The lines that are rows of a layout, under the delimiter that gives the most.
struct FittingRows {
  Layout layout;  // as its header places it
  char delimiter = kBlanks;
  bool has_own_header = false;
  std::string_view first_line;
  std::vector<Cells> rows;
};

FittingRows find_fitting_rows(const Layout& layout, Sample sample);

}  // namespace blkcache
