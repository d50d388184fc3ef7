#pragma once

#include <cstddef>
#include <utility>

namespace blkcache {

// Memory straight from the kernel, in huge pages where possible. It starts as zeros, takes no RAM
// until it is touched, and changes its size without being copied.
class Mapping {
 public:
  Mapping() = default;
  Mapping(Mapping&& other) noexcept { *this = std::move(other); }
  Mapping& operator=(Mapping&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Mapping();

  std::byte* data() const { return data_; }

  // To at least this size; it may move. If it throws std::bad_alloc, it is as it was.
  void grow(std::size_t bytes);
  // Keeps at least this much. The result has the rest, since unmapping takes time.
  Mapping split_at(std::size_t bytes);
  void keep_out_of_core_dumps() const;

 private:
  std::byte* data_ = nullptr;
  std::size_t bytes_ = 0;  // whole pages
};

}  // namespace blkcache
