blkcache_test(probe_test SOURCES probe_test.cpp USES config probe)
