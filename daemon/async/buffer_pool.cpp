#include "daemon/async/buffer_pool.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <functional>
#include <new>
#include <span>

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
  static const auto page_bytes = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  const auto capacity = std::bit_ceil(std::max(static_cast<std::size_t>(bytes), page_bytes));
  std::byte* kept = take_kept(capacity);
  if (kept == nullptr && kept_bytes_ >= capacity && heap_reserve::refill()) {
    join_neighbours();
    kept = take_kept(capacity);
  }
  if (kept != nullptr) return {*this, kept, capacity};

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
  // Starting afresh keeps scattered small pieces from crowding out large ones.
  if (kept_bytes_ + capacity > kMaxKeptBytes) release_all();
  keep(data, capacity);
}

// Cuts up a larger one if it has none of this size.
std::byte* BufferPool::take_kept(std::size_t capacity) {
  for (std::size_t size = capacity; size <= kept_bytes_; size *= 2) {
    std::vector<std::byte*>& kept = kept_[std::countr_zero(size)];
    if (kept.empty()) continue;
    std::byte* const data = kept.back();
    kept.pop_back();
    kept_bytes_ -= size;
    keep(data + capacity, size - capacity);
    return data;
  }
  return nullptr;
}

// In pieces whose sizes are powers of two.
void BufferPool::keep(std::byte* data, std::size_t bytes) {
  while (bytes > 0) {
    const int log2 = std::countr_zero(bytes);
    const std::size_t size = std::size_t{1} << log2;
    kept_[log2].push_back(data);
    kept_bytes_ += size;
    data += size;
    bytes -= size;
  }
}

void BufferPool::join_neighbours() {
  std::vector<std::span<std::byte>> pieces;
  for (std::size_t log2 = 0; log2 < kept_.size(); ++log2) {
    for (std::byte* data : kept_[log2]) pieces.emplace_back(data, std::size_t{1} << log2);
  }
  std::ranges::sort(pieces, std::less(), [](std::span<std::byte> piece) { return piece.data(); });
  for (std::vector<std::byte*>& kept : kept_) kept.clear();
  kept_bytes_ = 0;
  for (auto piece = pieces.begin(); piece != pieces.end();) {
    std::byte* const start = piece->data();
    std::size_t bytes = 0;
    for (; piece != pieces.end() && piece->data() == start + bytes; ++piece) bytes += piece->size();
    keep(start, bytes);
  }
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
