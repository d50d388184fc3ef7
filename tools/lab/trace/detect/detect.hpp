#pragma once

#include "tools/lab/trace/layout.hpp"
#include "tools/lab/trace/line_parser.hpp"

namespace blkcache {

// The layout of a table: that of a known format if its values and its header bear one out, or else
// the one that its header describes. Never guesses: throws TraceError with the likeliest --columns.
// The sample must not be empty. The comments are those above it.
Layout detect_layout(Sample sample, Sample comments);

}  // namespace blkcache
