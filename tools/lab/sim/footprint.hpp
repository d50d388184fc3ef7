#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "tools/lab/trace/spool.hpp"

namespace blkcache {

// How many different blocks the trace touches. Beyond 262,144 it is an estimate, good to about 1%.
std::uint64_t distinct_blocks(const Spool& trace);

// Round capacities, ascending, from a few percent of that many blocks up to room for all.
std::vector<std::size_t> capacities_for(std::uint64_t distinct_blocks);

}  // namespace blkcache
