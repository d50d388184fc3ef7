find_package(Boost 1.74 CONFIG REQUIRED)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET GLOBAL ncursesw)

blkcache_part(cli
  SOURCES advice_text.cpp control_client.cpp daemon_commands.cpp daemon_search.cpp
          journal_text.cpp policies_command.cpp settings_command.cpp stats_text.cpp terminal.cpp
          top_command.cpp top_view.cpp trace_command.cpp
  USES config output policies
  PRIVATE Boost::headers PkgConfig::NCURSES Threads::Threads fmt::fmt nlohmann_json::nlohmann_json)
# The names and macros of curses clash with Asio's.
set_source_files_properties(terminal.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# One request a run is not worth the time that optimising Beast takes.
target_compile_options(cli PRIVATE -O0)

add_subdirectory(journal)
add_subdirectory(setup)

add_executable(blkcache main.cpp)
target_link_libraries(blkcache PRIVATE cli journal_command probe replay setup_command sim
                      CLI11::CLI11)
# Parsing flags is not worth the time that optimising CLI11 takes.
target_compile_options(blkcache PRIVATE -O0)
