#pragma once

#include <algorithm>
#include <atomic>

#include "backends/backend.hpp"
#include "daemon/async/buffer_pool.hpp"
#include "daemon/async/range_lock.hpp"
#include "daemon/async/semaphore.hpp"
#include "daemon/async/time_source.hpp"
#include "daemon/cache/common/geometry.hpp"
#include "daemon/cache/ledger/write_back_state.hpp"
#include "daemon/metering/io_meter.hpp"

namespace blkcache {

// What the store I/O of all workers passes through.
struct StoreGate {
  const Geometry& geometry;
  const TimeSource& time;
  const StampSource& stamps;
  SyncState& sync;
  const Deferral& deferral;
  IoMeter meter;

  // Held for every read and write of a block in the store. While it is held, nothing else can
  // change the block there, so a dirty frame cannot leave; hits go on regardless.
  RangeLock ranges{/*region_bits=*/10};
  std::atomic<std::uint64_t> changes = 0;  // operations that may have changed what the store holds
  std::atomic<bool> is_gone = false;

  // Background work gives way while this holds.
  bool clients_are_reading() const { return clients_missed || clients_missed_last_tick; }
  void tick() { clients_missed_last_tick = clients_missed.exchange(false); }
  std::atomic<bool> clients_missed = false;
  std::atomic<bool> clients_missed_last_tick = false;
};

// One worker's way to the store. Only its own thread uses it.
class StoreAccess {
 public:
  StoreAccess(StoreGate& gate, Executor& executor, IoQueue& queue, BufferPool& buffers)
      : gate_(gate),
        executor_(executor),
        queue_(queue),
        buffers_(buffers),
        meter_(gate.meter.add_share()) {}

  StoreGate& gate() const { return gate_; }
  const Geometry& geometry() const { return gate_.geometry; }
  std::chrono::nanoseconds now() const { return gate_.time.now(); }
  Executor& executor() const { return executor_; }
  BufferPool& buffers() const { return buffers_; }

  std::uint64_t transaction_room() const { return queue_.transaction_room(); }

  // Bounds the memory for blocks on their way to or from the store.
  Semaphore& staging() { return staging_; }
  // Small operations are charged more than they use, which bounds their number too.
  auto reserve_staging(std::uint64_t blocks) {
    constexpr std::uint64_t kMinCharge = 32 << 10;
    return staging_.acquire(executor_, std::max(geometry().padded_bytes(blocks), kMinCharge));
  }
  auto lock(BlockRange range) { return gate_.ranges.lock(executor_, range.first, range.end); }

 private:
  friend class StoreBatch;

  StoreGate& gate_;
  Executor& executor_;
  IoQueue& queue_;
  BufferPool& buffers_;
  IoMeter::Share& meter_;
  Semaphore staging_{std::uint64_t{8} << 20};
};

}  // namespace blkcache
