# Run at install time, when the prefix is known: `cmake --install --prefix` and CPack both differ
# from the one that was configured. BIN and LIBEXEC are relative to it on entry.
cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX OUTPUT_VARIABLE prefix)
cmake_path(ABSOLUTE_PATH BIN BASE_DIRECTORY "${prefix}")
cmake_path(ABSOLUTE_PATH LIBEXEC BASE_DIRECTORY "${prefix}")

function(install_filled_in template path)
  cmake_path(GET path PARENT_PATH folder)
  file(INSTALL DESTINATION "${folder}" TYPE DIRECTORY FILES "")
  message(STATUS "Installing: $ENV{DESTDIR}${path}")
  configure_file("${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${template}.in" "$ENV{DESTDIR}${path}" @ONLY
                 FILE_PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ ${ARGN})
  set(CMAKE_INSTALL_MANIFEST_FILES ${CMAKE_INSTALL_MANIFEST_FILES} "${path}" PARENT_SCOPE)
endfunction()

set(executable OWNER_EXECUTE GROUP_EXECUTE WORLD_EXECUTE)
set(units "${prefix}/lib/systemd/system")
install_filled_in(blkcache-resume.service "${units}/blkcache-resume.service")
install_filled_in(blkcached@.service "${units}/blkcached@.service")
install_filled_in(blkcache-sleep.service "${units}/blkcache-sleep.service")
foreach(rules 64-blkcache.rules 90-blkcache.rules)
  install_filled_in(${rules} "${prefix}/lib/udev/rules.d/${rules}")
endforeach()
foreach(script helper restart stores)
  install_filled_in(${script} "${LIBEXEC}/${script}" ${executable})
endforeach()
install_filled_in(sleep-hook "${prefix}/lib/systemd/system-sleep/blkcache" ${executable})
install_filled_in(blkcache-generator "${prefix}/lib/systemd/system-generators/blkcache-generator"
                  ${executable})

# needrestart reads only /etc, which an install under another prefix must leave alone.
if(prefix STREQUAL "/usr")
  install_filled_in(needrestart.conf /etc/needrestart/conf.d/blkcache.conf)
endif()
