#pragma once

#include <string>

#include "tools/lab/trace/detect/table.hpp"

namespace blkcache {

// The --columns value for what the table's headings say.
std::string describe_headings(const Table& table);

// As above, with all that they leave open guessed from the values: good for a suggestion, and
// never to read by. Empty if no column could be an offset.
std::string guess_columns(Table table);

}  // namespace blkcache
