blkcache_part(setup_files
  SOURCES compare.cpp durable.cpp image.cpp tree.cpp
  USES backends
  PRIVATE config setup_host fmt::fmt)
