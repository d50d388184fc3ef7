#pragma once

#include "daemon/cache/frames/shard_set.hpp"
#include "daemon/cache/store/store_batch.hpp"

namespace blkcache {

// Serves reads and prefetches on one worker. Like the other paths, it advances `request.done`, and
// stops once it has set `request.error`.
class ReadPath {
 public:
  struct Progress {
    bool missed = false;
    std::uint64_t read_ahead_blocks_used = 0;
  };

  ReadPath(StoreAccess& store, ShardSet& shards)
      : store_(store), geometry_(store.geometry()), shards_(shards) {}

  // Goes as far as the first block that is not cached.
  Progress read_from_ram(Request& request);
  // Returns how many blocks it found read ahead.
  Task<std::uint64_t> finish(Request& request);
  // Copies the current contents of locked blocks, from the cache or else from the store.
  Task<int> load(BlockRange range, const Image& image);

 private:
  Image image_for(const Request& request, BlockRange range) const;
  void pass_on_hits(Request& request);
  Task<std::uint64_t> read_range(Request& request, BlockRange range);

  StoreAccess& store_;
  const Geometry& geometry_;
  ShardSet& shards_;
};

}  // namespace blkcache
