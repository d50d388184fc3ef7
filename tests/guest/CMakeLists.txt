# A sanitizer's runtime would have to be loaded before it.
if(NOT BLKCACHE_SANITIZE)
  add_library(die_at_next_step MODULE die_at_next_step.cpp)
  set_target_properties(die_at_next_step PROPERTIES
                        PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test-bin)
endif()
