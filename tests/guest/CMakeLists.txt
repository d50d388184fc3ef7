# A sanitizer's runtime would have to be loaded before these.
if(NOT BLKCACHE_SANITIZE)
  foreach(preload die_at_next_step old_ublk_driver)
    add_library(${preload} MODULE ${preload}.cpp)
    set_target_properties(${preload} PROPERTIES
                          PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test-bin)
  endforeach()
endif()
