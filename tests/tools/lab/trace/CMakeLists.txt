blkcache_test(trace_test
  SOURCES detection_test.cpp shuffled_tables_test.cpp trace_test.cpp tracers_test.cpp
  USES trace)
