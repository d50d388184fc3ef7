blkcache_test(backends_test SOURCES file_backend_test.cpp large_alignment_test.cpp USES file_backend)
target_link_options(backends_test PRIVATE -Wl,--wrap=statx)
