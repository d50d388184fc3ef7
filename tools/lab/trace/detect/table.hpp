#pragma once

#include <string_view>
#include <vector>

#include "tools/lab/trace/detect/values.hpp"
#include "tools/lab/trace/heading.hpp"
#include "tools/lab/trace/line_parser.hpp"

namespace blkcache {

// A sample cut into columns, with no format in mind.
struct Table {
  struct Column {
    Values values;
    std::string_view name;  // empty without a header
    Heading heading;
  };

  std::vector<Column> columns;
  std::size_t rows = 0;
  std::string_view header_line;   // empty if there is none
  std::string_view stray_header;  // reads like a header, but has too few or too many names

  // The first column whose heading has that role, or null.
  Column* find(Role role);
};

// The header may be among the comments above the first line.
Table cut_into_table(Sample sample, Sample comments);

}  // namespace blkcache
