blkcache_test(config_test SOURCES config_test.cpp store_kind_test.cpp units_test.cpp USES config)
target_compile_definitions(config_test PRIVATE BLKCACHE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
