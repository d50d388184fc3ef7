#include "daemon/worker/worker.hpp"

#include <pthread.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <future>
#include <tuple>

#include "daemon/async/call_and_wait.hpp"

namespace blkcache {
namespace {

Detached run_job(Executor& executor, Worker::Job job, std::promise<void> ended) {
  co_await executor.yield();
  co_await job();
  ended.set_value();
}

Detached run_function(Executor& executor, std::function<void()> function) {
  co_await executor.yield();
  function();
}

}  // namespace

Worker::Worker(std::unique_ptr<IoQueue> queue) : queue_(std::move(queue)) {
  for (const int fd : queue_->wake_fds()) loop_.watch(fd, EPOLLIN, *this);
  loop_.call_at_every_turn_end(*this);
}

Worker::~Worker() { stop(); }

void Worker::start(Disk& disk) {
  disk_ = &disk;
  thread_ = std::thread([this] { loop_.run(); });
  ::pthread_setname_np(thread_.native_handle(), "worker");
}

void Worker::stop() {
  if (!thread_.joinable()) return;
  call([this] { loop_.quit(); });
  thread_.join();
}

void Worker::move_to_background() {
  // It still gets a tenth of a core that a normal thread wants all of.
  constexpr int kNiceness = 10;
  ::pthread_setname_np(thread_.native_handle(), "background");
  call_and_wait([this] {
    loop_.never_poll();
    std::ignore = ::nice(kNiceness);  // on Linux, of this thread alone
  });
}

void Worker::spawn(Job job) { run_job(loop_, std::move(job), {}); }

void Worker::spawn_and_wait(const Job& job) {
  std::promise<void> ended;
  const std::future<void> end = ended.get_future();
  run_job(loop_, job, std::move(ended));
  end.wait();
}

void Worker::call(std::function<void()> function) { run_function(loop_, std::move(function)); }

void Worker::tick() {
  if (tick_pending_.exchange(true)) return;
  call([this] {
    tick_pending_ = false;
    buffers_.release_if_idle();
    queue_->tick();
  });
}

void Worker::call_and_wait(const std::function<void()>& function) {
  blkcache::call_and_wait(function, [this](auto task) { call(std::move(task)); });
}

}  // namespace blkcache
