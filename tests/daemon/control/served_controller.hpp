#pragma once

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <sys/un.h>

// Asio 1.74 uses std::exchange without including this.
#include <utility>

#include <array>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <condition_variable>
#include <deque>
#include <filesystem>
#include <mutex>
#include <thread>

#include "backends/unique_fd.hpp"
#include "daemon/control/control_server.hpp"

namespace blkcache {

// Reloads end at once with `reload_result`; flushes end when the test says so.
class ScriptedController final : public Controller {
 public:
  Stats stats() override {
    const std::scoped_lock lock(mutex_);
    if (stats_.mode.empty()) throw std::runtime_error("no stats yet");
    return stats_;
  }

  Advice advice() override { return {.policy = make_policy_spec("lru")}; }

  void reload(Done done) override {
    const std::scoped_lock lock(mutex_);
    done(reload_result_);
  }

  RequestLog& request_log() override { return request_log_; }

  void flush(Done done) override {
    const std::scoped_lock lock(mutex_);
    flushes_.push_back(std::move(done));
    flush_asked_.notify_one();
  }

  void set(const Stats& stats) {
    const std::scoped_lock lock(mutex_);
    stats_ = stats;
  }

  void set(const ControlResult& reload_result) {
    const std::scoped_lock lock(mutex_);
    reload_result_ = reload_result;
  }

  Done next_flush() {
    std::unique_lock lock(mutex_);
    flush_asked_.wait(lock, [&] { return !flushes_.empty(); });
    Done done = std::move(flushes_.front());
    flushes_.pop_front();
    return done;
  }

 private:
  RequestLog request_log_;
  std::mutex mutex_;
  std::condition_variable flush_asked_;
  Stats stats_;
  ControlResult reload_result_;
  std::deque<Done> flushes_;
};

// A client that sends whatever bytes it is given.
class RawClient {
 public:
  explicit RawClient(const std::string& path, const std::string& bytes = "")
      : fd_(or_throw(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket")) {
    sockaddr_un address{.sun_family = AF_UNIX};
    path.copy(static_cast<char*>(address.sun_path), path.size());
    EXPECT_EQ(::connect(fd_.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
    if (!bytes.empty()) send(bytes);
  }

  void send(const std::string& bytes) const {
    EXPECT_EQ(::send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL), std::ssize(bytes));
  }

  std::string read_until_closed() const {
    std::string text;
    std::array<char, 4096> chunk{};
    for (ssize_t size = 0; (size = ::read(fd_.get(), chunk.data(), chunk.size())) > 0;)
      text.append(chunk.data(), size);
    return text;
  }

 private:
  UniqueFd fd_;
};

// A real server, on a thread of its own, in front of a ScriptedController.
class ServedController : public testing::Test {
 protected:
  void TearDown() override {
    stop();
    std::filesystem::remove_all(folder);
  }

  void start(const ControlLimits& limits = {}) {
    io_ = std::make_unique<boost::asio::io_context>();
    server_ = std::make_unique<ControlServer>(
        *io_, ControlSettings{.socket = control, .metrics = Address{.path = metrics}}, controller,
        limits);
    thread_ = std::thread([this] { io_->run(); });
  }

  // Hangs unless the server leaves the io_context without work.
  void stop() {
    if (!io_) return;
    boost::asio::post(*io_, [this] { server_.reset(); });
    thread_.join();
    io_.reset();
  }

  std::string folder = "/tmp/blkcache-control-test-" + std::to_string(getpid());
  std::string control = folder + "/control.sock";
  std::string metrics = folder + "/metrics.sock";
  ScriptedController controller;

 private:
  std::unique_ptr<boost::asio::io_context> io_;
  std::unique_ptr<ControlServer> server_;
  std::thread thread_;
};

}  // namespace blkcache
