#pragma once

#include <memory>
#include <optional>

#include "config/load.hpp"
#include "daemon/async/activity.hpp"
#include "daemon/async/semaphore.hpp"
#include "daemon/cache/cache.hpp"
#include "daemon/control/controller.hpp"
#include "daemon/layers/layer_stack.hpp"
#include "daemon/service/store_monitor.hpp"
#include "daemon/service/warm_keeper.hpp"
#include "daemon/worker/worker.hpp"

namespace blkcache {

// The store and its layers, the cache and the worker threads, running; and what an operator can ask
// of them.
class Engine final : public Controller {
 public:
  static constexpr std::chrono::seconds kIdleWatchInterval{2};

  // Throws BackendError or std::runtime_error.
  Engine(ConfigSource source, const Settings& settings);
  ~Engine() override;

  // Those that serve clients.
  Workers& workers() { return workers_; }
  Backend& store() { return layers_.store(); }
  // Once, before any reload: who is told, on a thread that may block, that the disk has grown.
  void when_grown(std::function<void()> tell) { tell_of_growth_ = std::move(tell); }
  // The same for the same backing store, which this process holds exclusively.
  std::uint64_t owner_tag() const;

  Activity& activity() { return activity_; }
  // From any thread: at Cache::kTickInterval, except during a rest, and once at the end of one.
  void tick();
  // Call it every second, or at kIdleWatchInterval once no deadline is running. It looks after the
  // store and the warm file, and wakes no other thread for nothing. Returns for how long, at the
  // least, there has been no activity.
  std::chrono::seconds watch();
  // Call it every second while a deadline of a worker or a layer may be running.
  void tick_threads();

  Stats stats() override;
  Advice advice() override;
  void reload(Done done) override;
  void flush(Done done) override;
  RequestLog& request_log() override { return cache_->request_log(); }

  // Starts to write dirty data while the front ends are still seeing their clients off.
  void begin_drain();
  // Once the front ends have stopped. Returns whether the store now holds everything, synced, and
  // logs the same.
  bool drain();
  // For a stop. If the store hangs, it logs what is lost, and the process must end at once.
  bool gives_up_on_hung_store();

 private:
  Worker& background() { return *all_workers_.front(); }
  std::unique_ptr<Worker> start_worker();
  Task<ControlResult> apply_config_file();
  Task<std::string> take_up_growth();
  bool is_busy(const Stats& now);
  std::string cause_of(int error);
  int attempt_drain();

  ConfigSource source_;
  SteadyTime time_;
  SideThreads side_threads_;
  LayerStack layers_;
  std::function<void()> tell_of_growth_;
  const BackingSettings backing_;
  StoreMonitor monitor_{layers_.store(), backing_};
  Activity activity_;
  std::unique_ptr<Worker> own_background_;  // a single worker does that work itself
  Workers workers_;
  std::vector<Worker*> all_workers_;  // in the cache's order
  std::unique_ptr<Cache> cache_;
  std::optional<WarmKeeper> warm_keeper_;
  std::uint64_t operations_at_last_watch_ = 0;

  // These belong to the background's thread.
  Settings settings_;
  Semaphore operator_turn_{1};
  bool draining_ = false;
};

}  // namespace blkcache
