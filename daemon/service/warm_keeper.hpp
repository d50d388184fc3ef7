#pragma once

#include <atomic>

#include "daemon/async/semaphore.hpp"
#include "daemon/cache/cache.hpp"
#include "daemon/warm/warm_file.hpp"
#include "daemon/worker/worker.hpp"

namespace blkcache {

// Moves the hot set between the cache and `cache.warm_file`. Any failure costs only a log line.
class WarmKeeper {
 public:
  // Starts to warm the cache. The arguments must outlive this.
  WarmKeeper(WarmFile file, Cache& cache, Worker& worker, SideWork& side_work);
  // Waits for a save that is under way.
  ~WarmKeeper();

  // From other threads than the first worker.
  void save_in_background_if_due(const Stats& stats);
  void save();

 private:
  bool is_worth_saving(const Stats& stats) const;
  Task<> save_if_changed();
  void write(std::vector<Resident>& residents, std::uint64_t admissions);

  WarmFile file_;
  Cache& cache_;
  Worker& worker_;
  SideWork& side_work_;
  Semaphore turn_{1};
  std::atomic<std::uint64_t> admissions_at_save_ = 0;
  std::atomic<std::uint64_t> disk_bytes_at_save_ = file_.disk_bytes;
  double uptime_at_last_turn_ = 0;  // in seconds
};

}  // namespace blkcache
