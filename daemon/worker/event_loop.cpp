#include "daemon/worker/event_loop.hpp"

#include <sched.h>
#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <span>

#include "daemon/async/activity.hpp"

namespace blkcache {
namespace {

constexpr std::chrono::microseconds kPollTime(100);
constexpr std::chrono::microseconds kSignOfCrowding(200);
constexpr std::chrono::milliseconds kRecently(5);
constexpr std::chrono::milliseconds kPauseInPolling(50);

thread_local const EventLoop* running_loop = nullptr;

void control(int epoll, int operation, int fd, std::uint32_t events, Watcher* watcher) {
  epoll_event event{.events = events, .data = {.ptr = watcher}};
  or_throw(::epoll_ctl(epoll, operation, fd, &event), "epoll_ctl");
}

}  // namespace

EventLoop::EventLoop() : epoll_(or_throw(::epoll_create1(EPOLL_CLOEXEC), "epoll_create")) {
  control(epoll_.get(), EPOLL_CTL_ADD, doorbell_.fd(), EPOLLIN, nullptr);
}

void EventLoop::watch(int fd, std::uint32_t events, Watcher& watcher) {
  control(epoll_.get(), EPOLL_CTL_ADD, fd, events, &watcher);
}

void EventLoop::rewatch(int fd, std::uint32_t events, Watcher& watcher) {
  control(epoll_.get(), EPOLL_CTL_MOD, fd, events, &watcher);
}

void EventLoop::unwatch(int fd) { control(epoll_.get(), EPOLL_CTL_DEL, fd, 0, nullptr); }

void EventLoop::cancel_calls(Watcher& watcher) {
  std::erase(this_turn_, &watcher);
  std::erase(every_turn_, &watcher);
}

void EventLoop::note_activity() {
  if (activity_ != nullptr) activity_->note();
}

void EventLoop::post(std::coroutine_handle<> coroutine) {
  if (running_loop == this) {
    ready_.push_back(coroutine);
    return;
  }
  const Lock lock(mutex_);
  from_other_threads_.push_back(coroutine);
  has_mail_ = true;
  if (std::exchange(sleeping_, false)) doorbell_.ring();
}

void EventLoop::run() {
  running_loop = this;
  bool was_busy = true;
  Clock::time_point poll_until;
  while (running_) {
    const Clock::time_point now = Clock::now();
    if (was_busy) last_turn_.store(now, std::memory_order_relaxed);
    if (was_busy && now >= no_polling_until_) poll_until = now + kPollTime;
    const bool may_sleep = ready_.empty() && now >= poll_until;
    const bool had_events = poll(may_sleep);
    was_busy = had_events || !ready_.empty();
    if (was_busy) {
      resume_ready();
      end_turn();
    } else if (!may_sleep) {
      give_way(now);
    }
  }
  running_ = true;
  running_loop = nullptr;
}

// The client that we are waiting for may need this very core, and if it keeps that for long it has
// a batch for us. But write-back may keep it for milliseconds, whereas a sleeper is let in at once.
void EventLoop::give_way(Clock::time_point since) {
  ::sched_yield();
  const Clock::time_point now = Clock::now();
  if (background_ == nullptr || now - since < kSignOfCrowding) return;
  if (background_->last_turn_.load(std::memory_order_relaxed) > since - kRecently) {
    no_polling_until_ = now + kPauseInPolling;
  }
}

bool EventLoop::poll(bool may_sleep) {
  if (may_sleep) {
    const Lock lock(mutex_);
    may_sleep = sleeping_ = from_other_threads_.empty();
  }
  // Each takes a buffer until the turn ends; more would not stay in the pool or the CPU's cache.
  std::array<epoll_event, 16> events;  // NOLINT(*-member-init): the kernel fills it
  const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), may_sleep ? -1 : 0);
  if (may_sleep || has_mail_) {
    const Lock lock(mutex_);
    ready_.insert(ready_.end(), from_other_threads_.begin(), from_other_threads_.end());
    from_other_threads_.clear();
    has_mail_ = sleeping_ = false;
  }
  for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
    if (auto* watcher = static_cast<Watcher*>(event.data.ptr)) {
      note_activity();
      watcher->on_ready(event.events);
    } else {
      doorbell_.clear();
    }
  }
  return count > 0;
}

// What these post in their turn waits for the next, so that a coroutine that yields gives way.
void EventLoop::resume_ready() {
  resuming_.swap(ready_);
  for (const std::coroutine_handle<> coroutine : resuming_) coroutine.resume();
  resuming_.clear();
}

void EventLoop::end_turn() {
  // The store starts work before replies are sent, so that the two overlap.
  for (Watcher* watcher : every_turn_) watcher->on_turn_end();
  for (Watcher* watcher : this_turn_) watcher->on_turn_end();
  this_turn_.clear();
}

}  // namespace blkcache
