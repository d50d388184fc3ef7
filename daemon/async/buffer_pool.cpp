#include "daemon/async/buffer_pool.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <new>

#include "daemon/async/heap_reserve.hpp"

namespace blkcache {

Buffer BufferPool::take(std::uint64_t bytes) {
  Buffer buffer = try_take(bytes);
  if (!buffer) throw std::bad_alloc();
  return buffer;
}

Buffer BufferPool::try_take(std::uint64_t bytes) {
  if (bytes > PTRDIFF_MAX) return {};
  used_ = true;
  const auto capacity = std::bit_ceil(std::max<std::size_t>(static_cast<std::size_t>(bytes), 4096));
  std::vector<std::byte*>& kept = kept_[std::countr_zero(capacity)];
  if (!kept.empty()) {
    std::byte* data = kept.back();
    kept.pop_back();
    kept_bytes_ -= capacity;
    return {*this, data, capacity};
  }
  void* data = MAP_FAILED;
  if (heap_reserve::refill()) {
    data = ::mmap(nullptr, capacity, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  }
  if (data == MAP_FAILED) {
    if (kept_bytes_ == 0) return {};
    release_all();
    return try_take(bytes);
  }
  if (capacity >= kHugePageBytes) ::madvise(data, capacity, MADV_HUGEPAGE);
  return {*this, static_cast<std::byte*>(data), capacity};
}

void BufferPool::put_back(std::byte* data, std::size_t capacity) {
  if (capacity > kMaxKeptBytes) {
    ::munmap(data, capacity);
    return;
  }
  // Starting afresh keeps sizes that are no longer asked for from crowding out those that are.
  if (kept_bytes_ + capacity > kMaxKeptBytes) release_all();
  kept_[std::countr_zero(capacity)].push_back(data);
  kept_bytes_ += capacity;
}

void BufferPool::release_if_idle() {
  if (!std::exchange(used_, false)) release_all();
}

void BufferPool::release_all() {
  for (std::size_t log2 = 0; log2 < kept_.size(); ++log2) {
    for (std::byte* data : kept_[log2]) ::munmap(data, std::size_t{1} << log2);
    kept_[log2].clear();
  }
  kept_bytes_ = 0;
}

}  // namespace blkcache
