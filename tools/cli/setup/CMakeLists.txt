include(GNUInstallDirs)
add_subdirectory(host)
add_subdirectory(files)

blkcache_part(setup_command
  SOURCES choices.cpp command.cpp device_lines.cpp device_plan.cpp device_steps.cpp folder_plan.cpp
          folder_steps.cpp growth.cpp instance.cpp journald.cpp list.cpp placeholder.cpp record.cpp
          recovery.cpp refusals.cpp
  PRIVATE cli config journal_command setup_files setup_host remote_backend fmt::fmt
          nlohmann_json::nlohmann_json)
file(RELATIVE_PATH libexec /${CMAKE_INSTALL_BINDIR} /${CMAKE_INSTALL_LIBEXECDIR}/blkcache)
target_compile_definitions(setup_command PRIVATE BLKCACHE_LIBEXEC_FROM_BIN="${libexec}")
# It waits for disks and other programs: not worth the time that optimising takes.
target_compile_options(setup_command PRIVATE -O0)
