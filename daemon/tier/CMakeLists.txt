find_package(fmt REQUIRED)

blkcache_part(tier
  SOURCES tier_file.cpp tier_index.cpp tier_queue.cpp tiered_backend.cpp
  USES backends config device policies
  PRIVATE async logging PkgConfig::XXHASH fmt::fmt)
