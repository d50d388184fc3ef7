#pragma once

#include "daemon/async/task.hpp"
#include "daemon/cache/store/store_access.hpp"
#include "daemon/io/io_group.hpp"

namespace blkcache {

// Memory for a copy of some blocks, on their way to or from the store.
class Image {
 public:
  // It is empty if the kernel refuses the memory.
  Image(const StoreAccess& store, BlockRange range)
      : buffer_(store.buffers().try_take(store.geometry().padded_bytes(range.size()))),
        data_(buffer_.data()),
        first_(range.first),
        block_size_(store.geometry().block_size()) {}

  // In memory that the caller keeps.
  Image(const StoreAccess& store, BlockRange range, std::byte* memory)
      : data_(memory), first_(range.first), block_size_(store.geometry().block_size()) {}

  explicit operator bool() const { return data_ != nullptr; }
  void borrow(const Buffer& memory) { data_ = memory.data(); }
  std::byte* of(BlockId block) const { return data_ + (block - first_) * block_size_; }

 private:
  Buffer buffer_;
  std::byte* data_;
  BlockId first_;
  std::size_t block_size_;
};

// Operations on blocks of the store that run side by side. All of the cache's I/O goes through one,
// and is counted and stamped here.
class StoreBatch {
 public:
  struct Notes {
    void on_end(const Io& io);

    const StoreBatch* batch = nullptr;
    BlockRange blocks;
    Stamp ended = kLongAgo;
  };
  using Operation = IoGroup<Notes>::Operation;

  explicit StoreBatch(StoreAccess& store) : store_(store), group_(&store.executor()) {}

  // The result lasts as long as the batch.
  Operation& add(IoKind kind, BlockRange range, std::byte* data = nullptr);
  // Call it in ascending order. Adjacent blocks become one operation.
  void add_block(IoKind kind, BlockId block, const Image& image);

  // Starts them all. The result is an errno value if any failed.
  Task<int> run() { return run(store_.geometry()); }
  Task<int> run(const Geometry& geometry);

  bool empty() const { return group_.operations().empty(); }
  auto begin() const { return group_.operations().begin(); }
  auto end() const { return group_.operations().end(); }

 private:
  StoreAccess& store_;
  IoGroup<Notes> group_;
  std::chrono::nanoseconds started_{};
};

}  // namespace blkcache
