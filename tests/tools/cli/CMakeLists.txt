blkcache_test(daemon_search_test SOURCES daemon_search_test.cpp USES cli)
blkcache_test(setup_test SOURCES setup_test.cpp USES cli journal setup_command setup_files setup_host)
