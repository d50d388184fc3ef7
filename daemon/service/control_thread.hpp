#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "config/settings.hpp"
#include "daemon/control/controller.hpp"

namespace blkcache {

// The thread for signals, timers and the control socket. It never waits for the store, so it
// answers while the workers and the main thread do.
class ControlThread {
 public:
  explicit ControlThread(Controller& controller);
  ~ControlThread();

  // The function runs on this thread, for as long as this object lives.
  void every(std::chrono::milliseconds interval, std::function<void()> function);
  // The same until it returns false. The result, called from any thread, starts it again.
  [[nodiscard]] std::function<void()> while_needed(std::chrono::milliseconds interval,
                                                   std::function<bool()> function);
  // Throws std::runtime_error if it cannot listen.
  void listen(const ControlSettings& settings);
  // SIGHUP reloads. Signals that came earlier are not lost.
  void wait_for_stop_signal();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace blkcache
