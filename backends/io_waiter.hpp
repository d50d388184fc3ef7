#pragma once

#include <poll.h>

#include <cerrno>
#include <vector>

#include "backends/backend.hpp"
#include "backends/unique_fd.hpp"

namespace blkcache {

// Drives a queue from a thread that has no event loop.
class IoWaiter {
 public:
  static constexpr int kForever = -1;

  explicit IoWaiter(IoQueue& queue) : queue_(queue) {
    for (const int fd : queue.wake_fds()) wakers_.push_back({.fd = fd, .events = POLLIN});
  }

  // Blocks until something has finished, and completes it.
  void submit_and_reap(int timeout_ms = kForever) {
    queue_.submit();
    const int ready = ::poll(wakers_.data(), wakers_.size(), timeout_ms);
    if (errno != EINTR) or_throw(ready, "poll");
    queue_.reap();
  }

 private:
  IoQueue& queue_;
  std::vector<pollfd> wakers_;
};

}  // namespace blkcache
