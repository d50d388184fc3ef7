blkcache_part(setup_host
  SOURCES device_stack.cpp fstab.cpp mounts.cpp program.cpp systemd.cpp users.cpp
  USES backends file_backend
  PRIVATE config fmt::fmt)
