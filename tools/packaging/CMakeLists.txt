# What `cmake --install` installs, apart from systemd/, and the .deb that `cpack` makes of it all.
include(GNUInstallDirs)

install(TARGETS blkcache blkcached)
install(FILES ${PROJECT_SOURCE_DIR}/config/blkcache.example.yaml
        DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/config/monitoring
        DESTINATION ${CMAKE_INSTALL_DATADIR}/blkcache)
install(PROGRAMS ${PROJECT_SOURCE_DIR}/tools/lab/trace/page-cache.bt
        DESTINATION ${CMAKE_INSTALL_DATADIR}/blkcache)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES completion.bash RENAME blkcache
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
file(CREATE_LINK blkcache ${CMAKE_CURRENT_BINARY_DIR}/blkcached SYMBOLIC)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/blkcached
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

# Making man pages runs the programs, which sanitizer and cross builds may be unable to.
find_program(LOWDOWN lowdown)
if(NOT LOWDOWN)
  message(WARNING "lowdown is missing, so there will be no man pages")
elseif(NOT BLKCACHE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  foreach(page blkcache.1 blkcache.yaml.5 blkcached.8)
    set(output ${CMAKE_CURRENT_BINARY_DIR}/${page}.gz)
    add_custom_command(
      OUTPUT ${output}
      COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/make-man-page ${page} ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
              ${output}
      DEPENDS make-man-page ${page}.md blkcache blkcached ${PROJECT_SOURCE_DIR}/docs/configuration.md
      VERBATIM)
    list(APPEND pages ${output})
    string(REGEX MATCH "[0-9]$" section ${page})
    install(FILES ${output} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  endforeach()
  add_custom_target(man_pages ALL DEPENDS ${pages})
endif()

set(CPACK_PACKAGE_CONTACT "The blkcache maintainers" CACHE STRING "Maintainer of the .deb")
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DESCRIPTION
    "blkcached keeps the blocks of a disk, SD card or image file in RAM, and serves\n"
    "them as a kernel block device (ublk or NBD) or over an NBD socket. It writes\n"
    "back in an order that suits flash, and honours flush and FUA requests.")
string(JOIN "" CPACK_PACKAGE_DESCRIPTION ${CPACK_PACKAGE_DESCRIPTION})
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "e2fsprogs, kmod, mount, systemd, udev")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(script conffiles postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/debian/${script})
endforeach()
include(CPack)
