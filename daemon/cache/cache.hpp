#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "backends/backend.hpp"
#include "config/settings.hpp"
#include "daemon/async/buffer_pool.hpp"
#include "daemon/async/executor.hpp"
#include "daemon/async/side_work.hpp"
#include "daemon/async/time_source.hpp"
#include "daemon/disk/advice.hpp"
#include "daemon/disk/disk.hpp"
#include "daemon/disk/losses.hpp"
#include "daemon/disk/request_log.hpp"
#include "daemon/disk/stats.hpp"
#include "daemon/order/timing.hpp"
#include "daemon/warm/hot_set.hpp"

namespace blkcache {

// A RAM cache in front of a backend. It has no thread of its own: it runs on its workers'
// executors, and keeps time by the ticks it is given.
class Cache {
 public:
  static constexpr std::chrono::milliseconds kTickInterval = timing::kTick;

  // Throws std::bad_alloc.
  Cache(std::uint64_t disk_bytes, const Settings& settings, const TimeSource& time,
        SideWork& side_work);
  ~Cache();

  // Add all workers before anything else. The first also does the background work.
  // The arguments must outlive the cache.
  Disk& add_worker(Executor& executor, IoQueue& queue, BufferPool& buffers);

  // From any thread.
  void tick();
  // If not, ticks may be left out for that long, so long as one comes before the next request.
  bool needs_ticks_within(std::chrono::nanoseconds time) const;
  Stats stats() const;
  Advice advice() const;
  RequestLog& request_log();
  Losses losses() const;
  // Changes and flushes fail from now on.
  void note_store_gone();

  // On the first worker.
  void start();
  // A FLUSH that no mode waives or defers. Returns 0 or an errno value.
  Task<int> flush();
  // Syncs only what has reached the store already.
  Task<int> sync();
  // Returns why nothing was changed, or an empty string.
  Task<std::string> reconfigure(const Settings& settings);
  // Serves a store that has become larger. Returns 0 or an errno value.
  Task<int> grow(std::uint64_t disk_bytes);
  // Once: starts to read these blocks in, behind the clients' own reads.
  void warm(HotSet runs);
  // False if there is no memory for the list.
  Task<bool> list_residents(std::vector<Resident>& residents);
  // Ends background work, which must be done before destruction.
  Task<> stop();
  // A head start for drain(), while requests may still be in flight.
  Task<> begin_drain();
  // Once no request is in flight: stops, then writes and syncs all that it can. May be repeated.
  Task<int> drain();

  // On a worker, once it has no request in flight: waits for its read-ahead.
  Task<> retire_worker(std::size_t index);

 private:
  struct Shared;
  struct PerWorker;
  struct Background;

  std::unique_ptr<Shared> shared_;
  Settings first_settings_;
  SideWork& side_work_;
  std::vector<std::unique_ptr<PerWorker>> workers_;
  std::unique_ptr<Background> background_;
  std::chrono::nanoseconds started_;
};

}  // namespace blkcache
