#include "daemon/layers/tier/impatient_queue.hpp"

#include <cerrno>
#include <chrono>
#include <cstring>
#include <tuple>

#include "backends/io_waiter.hpp"
#include "backends/to_size.hpp"

namespace blkcache {

// NOLINTNEXTLINE(bugprone-exception-escape): freeing buffers that are in use would be worse
ImpatientQueue::~ImpatientQueue() {
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + std::chrono::seconds(2);
  IoWaiter waiter(*device_);
  while (!in_flight_->proxies.empty() && Clock::now() < deadline) waiter.submit_and_reap(100);
  if (in_flight_->proxies.empty()) return;
  give_up();
  // The device still has them, and the process is ending.
  std::ignore = device_.release();
  std::ignore = in_flight_.release();
}

void ImpatientQueue::start(Io& io) {
  Buffer buffer = in_flight_->buffers.try_take(io.length);
  if (!buffer) {
    io.error = ENOMEM;
    io.on_complete();
    return;
  }
  Proxy& proxy = in_flight_->proxies.emplace_back();
  proxy.queue = this;
  proxy.self = std::prev(in_flight_->proxies.end());
  proxy.original = &io;
  proxy.buffer = std::move(buffer);
  proxy.kind = io.kind;
  proxy.offset = io.offset;
  proxy.length = io.length;
  proxy.data = proxy.buffer.data();
  if (io.kind == IoKind::Write) std::memcpy(proxy.data, io.data, to_size(io.length));
  device_->start(proxy);
}

void ImpatientQueue::Proxy::on_complete() {
  Io* const waiting = original;
  if (waiting != nullptr) {
    waiting->error = error;
    if (kind == IoKind::Read && error == 0) std::memcpy(waiting->data, data, to_size(length));
  }
  queue->in_flight_->proxies.erase(self);
  if (waiting != nullptr) waiting->on_complete();
}

void ImpatientQueue::tick() {
  in_flight_->buffers.release_if_idle();
  bool is_overdue = false;
  for (Proxy& proxy : in_flight_->proxies) {
    is_overdue = (proxy.original != nullptr && ++proxy.ticks > kPatienceTicks) || is_overdue;
  }
  if (is_overdue) give_up();
}

void ImpatientQueue::give_up() {
  for (Proxy& proxy : in_flight_->proxies) {
    if (Io* const waiting = std::exchange(proxy.original, nullptr)) {
      waiting->error = ETIMEDOUT;
      waiting->on_complete();
    }
  }
}

}  // namespace blkcache
