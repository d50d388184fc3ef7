find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

blkcache_part(probe
  SOURCES command.cpp survey.cpp
  USES replay
  PRIVATE async config order fmt::fmt nlohmann_json::nlohmann_json)
