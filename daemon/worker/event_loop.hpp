#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <vector>

#include "backends/doorbell.hpp"
#include "backends/unique_fd.hpp"
#include "daemon/async/executor.hpp"
#include "daemon/async/mutex.hpp"

namespace blkcache {

class Activity;

class Watcher {
 public:
  // Takes epoll's event bits. It must not destroy any watcher; a coroutine that it posts may.
  virtual void on_ready(std::uint32_t events) = 0;
  // The place for system calls that serve a whole batch: a send, a submit. It may post
  // coroutines, but not ask for another such call.
  virtual void on_turn_end() {}

 protected:
  ~Watcher() = default;
};

// Each turn tells watchers of ready descriptors, resumes coroutines, then lets watchers end the
// turn. Waking a thread costs more than serving a hit, so it polls for a moment before it sleeps.
// Only post() is thread-safe.
class EventLoop final : public Executor {
 public:
  EventLoop();

  void post(std::coroutine_handle<> coroutine) override;

  // Level-triggered.
  void watch(int fd, std::uint32_t events, Watcher& watcher);
  void rewatch(int fd, std::uint32_t events, Watcher& watcher);
  void unwatch(int fd);

  void call_at_turn_end(Watcher& watcher) { this_turn_.push_back(&watcher); }
  void call_at_every_turn_end(Watcher& watcher) { every_turn_.push_back(&watcher); }
  void cancel_calls(Watcher& watcher);

  // Before run(). It is noted ahead of every watcher's event.
  void report_to(Activity& activity) { activity_ = &activity; }
  // For what starts a deadline without an event.
  void note_activity();

  // Before run(). It polls less while it competes with that loop for a core.
  void run_beside(const EventLoop& background) { background_ = &background; }
  // On its thread, for a loop that no client waits for.
  void never_poll() { no_polling_until_ = Clock::time_point::max(); }

  void run();
  void quit() { running_ = false; }

 private:
  using Clock = std::chrono::steady_clock;

  bool poll(bool may_sleep);
  void give_way(Clock::time_point since);
  void resume_ready();
  void end_turn();

  UniqueFd epoll_;
  bool running_ = true;
  const EventLoop* background_ = nullptr;
  std::atomic<Clock::time_point> last_turn_{};
  Clock::time_point no_polling_until_;
  Activity* activity_ = nullptr;
  std::vector<std::coroutine_handle<>> ready_;
  std::vector<std::coroutine_handle<>> resuming_;
  std::vector<Watcher*> this_turn_;
  std::vector<Watcher*> every_turn_;

  Mutex mutex_;
  std::vector<std::coroutine_handle<>> from_other_threads_ GUARDED_BY(mutex_);
  std::atomic<bool> has_mail_ = false;
  bool sleeping_ GUARDED_BY(mutex_) = false;
  Doorbell doorbell_;
};

}  // namespace blkcache
