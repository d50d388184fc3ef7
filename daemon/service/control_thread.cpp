#include "daemon/service/control_thread.hpp"

#include <utility>  // Boost 1.74 needs it first

#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <future>
#include <list>
#include <optional>
#include <thread>
#include <tuple>

#include "daemon/async/call_and_wait.hpp"
#include "daemon/control/control_server.hpp"
#include "daemon/log/log.hpp"
#include "daemon/os/process.hpp"

namespace blkcache {

namespace asio = boost::asio;

struct ControlThread::State {
  struct Repeater {
    asio::steady_timer timer;
    std::chrono::milliseconds interval;
    std::function<bool()> function;
    bool is_scheduled = false;

    void schedule() {
      if (std::exchange(is_scheduled, true)) return;
      timer.expires_after(interval);
      timer.async_wait([this](boost::system::error_code /*error*/) {
        is_scheduled = false;
        if (function()) schedule();
      });
    }
  };

  explicit State(Controller& daemon) : controller(daemon) {
    await_signal();
    thread = std::thread([this] { run(); });
  }

  // No failure here is worth the dirty data that ending the process would cost.
  void run() {
    accept_signals();
    while (!io.stopped()) {
      try {
        io.run();
      } catch (const std::exception& error) {
        log::error("control thread: {}", error.what());
      }
    }
  }

  void await_signal() {
    signals.async_wait([this](boost::system::error_code /*error*/, int signal) {
      await_signal();
      if (signal == SIGHUP) {
        controller.reload([](const ControlResult& /*already logged*/) {});
      } else if (!std::exchange(was_asked_to_stop, true)) {
        asked_to_stop.set_value();
      } else {
        log::warn("stopping already; killing the process now would lose its dirty data");
      }
    });
  }

  void call_and_wait(const std::function<void()>& function) {
    blkcache::call_and_wait(function, [this](auto task) { asio::post(io, std::move(task)); });
  }

  Controller& controller;
  asio::io_context io;
  asio::signal_set signals{io, SIGHUP, SIGINT, SIGTERM};
  std::list<Repeater> repeaters;
  std::optional<ControlServer> server;
  bool was_asked_to_stop = false;
  std::promise<void> asked_to_stop;
  std::future<void> stop_request = asked_to_stop.get_future();
  std::thread thread;
};

ControlThread::ControlThread(Controller& controller)
    : state_(std::make_unique<State>(controller)) {}

ControlThread::~ControlThread() {
  state_->io.stop();
  state_->thread.join();
}

void ControlThread::every(std::chrono::milliseconds interval, std::function<void()> function) {
  std::ignore = while_needed(interval, [function = std::move(function)] {
    function();
    return true;
  });
}

std::function<void()> ControlThread::while_needed(std::chrono::milliseconds interval,
                                                  std::function<bool()> function) {
  State::Repeater* repeater = nullptr;
  state_->call_and_wait([&] {
    state_->repeaters.push_back({asio::steady_timer(state_->io), interval, std::move(function)});
    repeater = &state_->repeaters.back();
    repeater->schedule();
  });
  return [&io = state_->io, repeater] { asio::post(io, [repeater] { repeater->schedule(); }); };
}

void ControlThread::listen(const ControlSettings& settings) {
  state_->call_and_wait([&] { state_->server.emplace(state_->io, settings, state_->controller); });
}

void ControlThread::wait_for_stop_signal() { state_->stop_request.wait(); }

}  // namespace blkcache
