find_package(benchmark REQUIRED)
find_package(fmt REQUIRED)

foreach(program bare_responder bare_ublk hit_loop miss_loop nbd_load save_chart shard_holds)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE fmt::fmt)
  set_target_properties(${program} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test-bin)
endforeach()
target_link_libraries(bare_ublk PRIVATE ublk PkgConfig::URING)
target_link_libraries(hit_loop PRIVATE cache file_backend worker)
target_link_libraries(miss_loop PRIVATE cache)
target_link_libraries(nbd_load PRIVATE metering)
target_link_libraries(save_chart PRIVATE output)
target_link_libraries(shard_holds PRIVATE cache_frames)

add_executable(policy-benchmark policy_benchmark.cpp)
target_link_libraries(policy-benchmark PRIVATE output policies benchmark::benchmark)
