#include "daemon/cache/tuning/warmer.hpp"

#include "backends/to_size.hpp"
#include "daemon/cache/store/background_read.hpp"
#include "daemon/log/log.hpp"

namespace blkcache {

Task<bool> Warmer::list_residents(std::vector<Resident>& residents) {
  constexpr Slot kFramesPerTurn = 16384;
  try {
    residents.reserve(to_size(live_.capacity_blocks));
    for (const auto& shard : shards_) {
      for (Slot first = 0; first < shard->frames_to_scan(); first += kFramesPerTurn) {
        shard->list_residents(first, first + kFramesPerTurn, residents);
        co_await store_.executor().yield();
      }
    }
  } catch (const std::bad_alloc&) {
    co_return false;
  }
  co_return true;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): a coroutine outlives its caller's arguments
Detached Warmer::load(HotSet runs) {
  // While clients read from the store, they never queue behind more than one short read of ours.
  constexpr std::size_t kReadsWhenAlone = 16;
  constexpr std::uint64_t kMaxReadBytes = 128 << 10;
  const std::uint64_t max_blocks =
      std::max<std::uint64_t>(store_.geometry().block_at(kMaxReadBytes), 1);
  const auto started = store_.now();
  loop_.add();
  loading_ = true;
  for (const HotRun& run : runs) {
    for (BlockRange rest{run.first, run.first + run.blocks}; !rest.empty() && !stopping_;) {
      co_await reads_.at_most(store_.gate().clients_are_reading() ? 0 : kReadsWhenAlone - 1);
      const BlockRange part = rest.prefix(max_blocks);
      rest.first = part.end;
      fetch(part, run.warmth);
    }
  }
  co_await reads_.all_done();
  if (!stopping_) {
    loading_ = false;
    log::info("warm again: read {} blocks in {:.1f} s", blocks_.load(),
              std::chrono::duration<double>(store_.now() - started).count());
  }
  loop_.done();
}

Detached Warmer::fetch(BlockRange blocks, Warmth warmth) {
  reads_.add();
  const auto wants = [&](BlockId block) { return shards_.of(block).wants_preload(block); };
  const auto take = [&](BlockId block, const std::byte* image) {
    if (shards_.of(block).preload(block, image, warmth)) ++blocks_;
  };
  co_await read_in_background(store_, blocks, wants, take);
  reads_.done();
}

Task<> Warmer::stop() {
  stopping_ = true;
  co_await loop_.all_done();
}

}  // namespace blkcache
