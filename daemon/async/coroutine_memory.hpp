#pragma once

#include <cstddef>

namespace blkcache {

// A base for promises, which has each thread reuse the memory of its coroutines. A miss runs half a
// dozen, and misses come in bursts that are too large for malloc's own quick lists.
struct ReusesMemory {
  static void* operator new(std::size_t bytes);
  static void operator delete(void* memory, std::size_t bytes);
};

}  // namespace blkcache
