#pragma once

#include <memory>
#include <vector>

#include "config/settings.hpp"
#include "daemon/cache/frames/shard.hpp"

namespace blkcache {

// Spreads blocks over shards. Their number is fixed at the start.
class ShardSet {
 public:
  ShardSet(const CacheSettings& settings, unsigned workers, WriteBackState& state);

  // Each aligned run of as many stripes as there are shards visits every shard once, so that a
  // contiguous working set fills them evenly. Where it starts is hashed, so that strides do too.
  Shard& of(BlockId block) const {
    const std::uint64_t stripe = block / kStripeBlocks;
    const std::uint64_t start = (stripe >> log2_count_) * 0x9E3779B97F4A7C15 >> 40;
    return *shards_[static_cast<std::size_t>((stripe + start) & (shards_.size() - 1))];
  }

  // A hint that the blocks of `range` are wanted in turn, given again before each.
  void look_ahead(BlockRange range) const {
    if (range.size() > 2) of(range.first + 2).prefetch_index(range.first + 2);
    if (range.size() > 1) of(range.first + 1).prefetch_frame(range.first + 1);
  }

  // How many blocks at the start of `range` lie in the same shard, at the least.
  static std::size_t leading_blocks(BlockRange range) {
    return static_cast<std::size_t>(
        std::min(range.size(), kStripeBlocks - range.first % kStripeBlocks));
  }

  std::size_t count() const { return shards_.size(); }
  Shard& operator[](std::size_t index) const { return *shards_[index]; }
  auto begin() const { return shards_.begin(); }
  auto end() const { return shards_.end(); }

  void wake_waiters() const {
    for (const auto& shard : shards_) shard->wake_waiters();
  }

  ShardSize size_of(std::size_t index, const CacheSettings& settings) const;

  // In no order. It takes time by the range or by the cache's contents, whichever is less.
  std::vector<BlockId> cached_blocks(BlockRange range) const;

 private:
  static constexpr std::uint64_t kStripeBlocks = 64;

  int log2_count_;
  std::vector<std::unique_ptr<Shard>> shards_;
};

// How much may be held for all streams together.
std::uint64_t read_ahead_pool_bytes(std::uint64_t readahead_bytes);

}  // namespace blkcache
