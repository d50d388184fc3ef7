blkcache_test(policies_test
  SOURCES allocation_counter.cpp behaviour_test.cpp cache_model_test.cpp conformance_test.cpp
          containers_test.cpp handover_test.cpp reference_test.cpp registry_test.cpp
  USES policies)
# Parsing GoogleTest takes longer than compiling any of these files.
set_target_properties(policies_test PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(allocation_counter.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
