blkcache_part(order SOURCES benefit_queue.cpp block_set.cpp write_planner.cpp USES config policies)
