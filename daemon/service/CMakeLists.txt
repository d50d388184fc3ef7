find_package(Boost 1.74 REQUIRED CONFIG)

blkcache_part(service
  SOURCES control_thread.cpp engine.cpp front_ends.cpp service.cpp stop_report.cpp store_monitor.cpp
          store_survey.cpp warm_keeper.cpp
  USES config
  PRIVATE Boost::headers cache contents control kernel_nbd layer_stack logging nbd_server os
          remote_backend tier ublk worker)
# No request passes through here, and optimising Asio takes long.
target_compile_options(service PRIVATE -O0)
