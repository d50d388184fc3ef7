#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "daemon/async/buffer_pool.hpp"
#include "daemon/frontends/ublk/tags.hpp"

namespace blkcache::ublk {

// The memory for one queue's data. It is all taken at the start, because the kernel may be writing
// to us in order to free some. Room for the longest request on every tag would be 64 MiB, so a tag
// has only a little of its own, and borrows adjacent chunks for a request that needs more. Long
// requests that wait for the store thus never hold up a short one.
class RequestBuffers {
 public:
  static constexpr std::size_t kOwnBytes = 16 << 10;
  static constexpr std::size_t kChunkBytes = 64 << 10;
  static constexpr std::size_t kChunks = 64;

  explicit RequestBuffers(BufferPool& pool)
      : own_(pool.take(kQueueDepth * kOwnBytes)), chunks_(pool.take(kChunks * kChunkBytes)) {}

  std::byte* of(std::uint16_t tag) const;
  bool has_loan(std::uint16_t tag) const { return loans_[tag] != 0; }

  // Makes the tag's buffer hold `bytes`, unless too much is on loan.
  bool try_enlarge(std::uint16_t tag, std::size_t bytes);
  void give_back(std::uint16_t tag);

 private:
  using ChunkSet = std::uint64_t;  // a bit for each

  Buffer own_;
  Buffer chunks_;
  ChunkSet lent_ = 0;
  std::array<ChunkSet, kQueueDepth> loans_{};
};

}  // namespace blkcache::ublk
