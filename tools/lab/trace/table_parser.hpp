#pragma once

#include <memory>

#include "tools/lab/trace/layout.hpp"
#include "tools/lab/trace/line_parser.hpp"

namespace blkcache {

// The sample decides the delimiter.
std::unique_ptr<LineParser> make_table_parser(const Layout& layout, Sample sample);

}  // namespace blkcache
