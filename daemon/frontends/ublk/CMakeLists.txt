blkcache_part(ublk
  SOURCES block_device.cpp control_device.cpp queue.cpp request_buffers.cpp request_pages.cpp
          tags.cpp
  USES os worker
  PRIVATE logging PkgConfig::URING)
