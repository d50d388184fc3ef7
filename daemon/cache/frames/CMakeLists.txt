blkcache_part(cache_frames
  SOURCES dirty_frames.cpp frame_table.cpp mapping.cpp residency.cpp shard.cpp shard_set.cpp
  USES cache_common cache_ledger policies)
