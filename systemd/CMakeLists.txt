include(GNUInstallDirs)

install(CODE "set(BIN [[${CMAKE_INSTALL_BINDIR}]])
              set(LIBEXEC [[${CMAKE_INSTALL_LIBEXECDIR}/blkcache]])")
install(SCRIPT install.cmake)

add_executable(is-claimed is_claimed.cpp)
set_target_properties(is-claimed PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
install(TARGETS is-claimed DESTINATION ${CMAKE_INSTALL_LIBEXECDIR}/blkcache)

# The drain before sleep needs no enabling.
set(link ${CMAKE_CURRENT_BINARY_DIR}/blkcache-sleep.service)
file(CREATE_LINK ../blkcache-sleep.service ${link} SYMBOLIC)
install(FILES ${link} DESTINATION lib/systemd/system/sleep.target.wants)

# Nor does the unit that finishes a setup, which runs only if one is under way.
set(link ${CMAKE_CURRENT_BINARY_DIR}/blkcache-resume.service)
file(CREATE_LINK ../blkcache-resume.service ${link} SYMBOLIC)
install(FILES ${link} DESTINATION lib/systemd/system/local-fs.target.wants)
