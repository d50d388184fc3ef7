#pragma once

#include "tools/lab/trace/row.hpp"

namespace blkcache {

// Cells of the right kinds prove little: five numbers fit several formats, and any number of tables
// in none. This asks whether the values are those that the format is known for.
bool bears_out_format(const FittingRows& fit);

}  // namespace blkcache
