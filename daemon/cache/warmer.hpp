#pragma once

#include <atomic>
#include <vector>

#include "daemon/async/wait_group.hpp"
#include "daemon/cache/core.hpp"
#include "daemon/warm/hot_set.hpp"

namespace blkcache {

// Lists the blocks that are cached, and reads such a list back in from the device. That evicts
// nothing, counts as no miss, and gives way to clients. All of it runs on one lane.
class Warmer {
 public:
  explicit Warmer(Lane& lane)
      : lane_(lane), core_(lane.core), loop_(lane.executor), reads_(lane.executor) {}

  // False if there is no memory for the list.
  Task<bool> list_residents(std::vector<Resident>& residents);

  // Once. The runs must lie within the device.
  Detached load(HotSet runs);
  Task<> stop();

  // From any thread. It stays loading if it was stopped before the end.
  WarmStats status() const { return {.loading = loading_, .blocks = blocks_}; }

 private:
  Detached fetch(BlockRange blocks, Warmth warmth);

  Lane& lane_;
  Core& core_;
  WaitGroup loop_;
  WaitGroup reads_;
  bool stopping_ = false;
  std::atomic<bool> loading_ = false;
  std::atomic<std::uint64_t> blocks_ = 0;
};

}  // namespace blkcache
