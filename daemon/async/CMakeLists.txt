blkcache_part(async
  SOURCES buffer_pool.cpp coroutine_memory.cpp heap_reserve.cpp range_lock.cpp semaphore.cpp
    side_work.cpp
  USES Threads::Threads)
