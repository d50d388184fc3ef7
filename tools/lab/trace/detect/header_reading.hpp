#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "tools/lab/trace/detect/table.hpp"

namespace blkcache {

// Fills in the units that a table's headings leave open, where its values allow only one, and takes
// the role from any heading that is of no use after all. Returns what stays in doubt.
std::vector<std::string> settle_headings(Table& table);

// How --columns describes these values as operations, such as "op:rwbs"; empty if their meaning
// is not plain, as that of 0 and 1 is not.
std::string_view describe_ops(const Table::Column& column);

}  // namespace blkcache
