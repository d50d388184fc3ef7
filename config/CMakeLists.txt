find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
pkg_check_modules(yaml_cpp REQUIRED IMPORTED_TARGET yaml-cpp)

blkcache_part(config
  SOURCES address.cpp command_line.cpp device_model.cpp document.cpp encoding.cpp host.cpp
          key_lookup.cpp keys.cpp load.cpp memory_need.cpp path_checks.cpp policy_value.cpp
          store_defaults.cpp store_kind.cpp text.cpp text_file.cpp units.cpp
  USES policies
  PRIVATE file_backend CLI11::CLI11 fmt::fmt nlohmann_json::nlohmann_json PkgConfig::yaml_cpp)
# Settings are read once: not worth the time that optimising CLI11 takes.
target_compile_options(config PRIVATE -O0)
