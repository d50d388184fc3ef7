#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace blkcache {

class BufferPool;

// Page-aligned memory with unspecified contents. Destroy it on its pool's thread.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept { *this = std::move(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(pool_, other.pool_);
    std::swap(data_, other.data_);
    std::swap(capacity_, other.capacity_);
    return *this;
  }
  ~Buffer();

  explicit operator bool() const { return data_ != nullptr; }
  std::byte* data() const { return data_; }
  std::size_t capacity() const { return capacity_; }

 private:
  friend BufferPool;
  Buffer(BufferPool& pool, std::byte* data, std::size_t capacity)
      : pool_(&pool), data_(data), capacity_(capacity) {}

  BufferPool* pool_ = nullptr;
  std::byte* data_ = nullptr;
  std::size_t capacity_ = 0;
};

// One thread's buffers. It keeps a bounded amount for reuse, because fresh pages cost a fault
// each, and gives the rest straight back to the kernel. What it keeps is cut up and joined to serve
// any size, or it would come to hold the most that was ever needed of each.
class BufferPool {
 public:
  BufferPool() = default;
  BufferPool(const BufferPool&) = delete;
  ~BufferPool() { release_all(); }

  // The result is empty if the kernel refuses the memory.
  Buffer try_take(std::uint64_t bytes);
  // For the start, where there is nothing to lose yet. Throws std::bad_alloc.
  Buffer take(std::uint64_t bytes);

  // Call this now and then: it frees what is kept if nothing was taken since the last call.
  void release_if_idle();

 private:
  friend Buffer;
  static constexpr std::size_t kMaxKeptBytes = std::size_t{12} << 20;
  static constexpr std::size_t kHugePageBytes = std::size_t{2} << 20;

  void put_back(std::byte* data, std::size_t capacity);
  std::byte* take_kept(std::size_t capacity);
  void keep(std::byte* data, std::size_t bytes);
  void join_neighbours();
  void release_all();

  std::array<std::vector<std::byte*>, 64> kept_;  // by log2 of the capacity
  std::size_t kept_bytes_ = 0;
  bool used_ = false;
};

inline Buffer::~Buffer() {
  if (pool_ != nullptr) pool_->put_back(data_, capacity_);
}

}  // namespace blkcache
