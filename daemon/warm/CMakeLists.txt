find_package(Boost 1.74 CONFIG REQUIRED)
find_package(fmt REQUIRED)

blkcache_part(warm
  SOURCES hot_set.cpp warm_file.cpp
  USES policies
  PRIVATE backends Boost::headers PkgConfig::XXHASH fmt::fmt)
