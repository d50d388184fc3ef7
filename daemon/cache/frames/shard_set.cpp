#include "daemon/cache/frames/shard_set.hpp"

#include <bit>

namespace blkcache {
namespace {

constexpr std::uint64_t kSpareBytes = std::uint64_t{4} << 20;

// More shards mean less waiting for locks, but a small one's policy decides worse.
int log2_shard_count(const CacheSettings& settings, unsigned workers) {
  constexpr std::uint64_t kMinShardBlocks = 4096;
  if (workers == 1) return 0;
  const std::uint64_t wanted = std::min(std::bit_ceil(workers * 4), 64U);
  const std::uint64_t affordable = settings.size_bytes / settings.block_size / kMinShardBlocks;
  return std::countr_zero(std::bit_floor(std::clamp<std::uint64_t>(affordable, 1, wanted)));
}

}  // namespace

std::uint64_t read_ahead_pool_bytes(std::uint64_t readahead_bytes) { return 8 * readahead_bytes; }

ShardSet::ShardSet(const CacheSettings& settings, unsigned workers, WriteBackState& state)
    : log2_count_(log2_shard_count(settings, workers)) {
  for (std::size_t index = 0; index < std::size_t{1} << log2_count_; ++index) {
    shards_.push_back(std::make_unique<Shard>(size_of(index, settings), settings.block_size,
                                              settings.policy, state));
  }
}

ShardSize ShardSet::size_of(std::size_t index, const CacheSettings& settings) const {
  const auto share = [&](std::uint64_t bytes, std::uint64_t at_least) {
    return static_cast<std::size_t>(
        std::max((bytes / settings.block_size + index) >> log2_count_, at_least));
  };
  const std::uint64_t ahead_bytes = read_ahead_pool_bytes(settings.readahead_bytes);
  return {.capacity = share(settings.size_bytes, 1),
          .spare = share(kSpareBytes, 16),
          .ahead = ahead_bytes == 0 ? 0 : share(ahead_bytes, kStripeBlocks)};
}

std::vector<BlockId> ShardSet::cached_blocks(BlockRange range) const {
  constexpr std::uint64_t kFramesScannedPerLookup = 16;  // in the same time
  std::uint64_t frames = 0;
  if (range.size() > kStripeBlocks) {
    for (const auto& shard : shards_) frames += shard->frames_to_scan();
  }
  std::vector<BlockId> blocks;
  if (range.size() > std::max(kStripeBlocks, frames / kFramesScannedPerLookup)) {
    for (const auto& shard : shards_) shard->list_blocks(range, blocks);
    return blocks;
  }
  for (BlockId block = range.first; block < range.end; ++block) {
    if (of(block).peek(block, nullptr)) blocks.push_back(block);
  }
  return blocks;
}

}  // namespace blkcache
