#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace blkcache {

// Lengths on a disk have 64 bits everywhere. This is for one that is known to fit in memory.
constexpr std::size_t to_size(std::uint64_t length) {
  assert(std::in_range<std::size_t>(length));
  return static_cast<std::size_t>(length);
}

}  // namespace blkcache
