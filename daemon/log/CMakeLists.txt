find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)

blkcache_part(logging SOURCES backlog.cpp log.cpp USES fmt::fmt
              PRIVATE spdlog::spdlog Threads::Threads)
