#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "backends/backend.hpp"
#include "daemon/async/buffer_pool.hpp"
#include "daemon/async/task.hpp"
#include "daemon/disk/disk.hpp"
#include "daemon/worker/event_loop.hpp"

namespace blkcache {

// A thread with its own event loop, store queue and buffers. It serves a request from its
// arrival to its reply.
class Worker final : private Watcher {
 public:
  using Job = std::function<Task<>()>;

  explicit Worker(std::unique_ptr<IoQueue> queue);
  // Nothing may be in flight any more.
  ~Worker();

  // For use on the worker's thread.
  EventLoop& loop() { return loop_; }
  IoQueue& queue() { return *queue_; }
  BufferPool& buffers() { return buffers_; }
  Disk& disk() { return *disk_; }

  void start(Disk& disk);
  void stop();
  // For one without clients. Where cores are short, it gives way to the others and to their
  // clients.
  void move_to_background();

  // From other threads. The job's captures live until its task has ended.
  void spawn(Job job);
  void spawn_and_wait(const Job& job);
  void call(std::function<void()> function);
  // Passes on what the function throws.
  void call_and_wait(const std::function<void()>& function);
  // Call it every second, for deadlines and idle buffers. Ticks that pile up count as one.
  void tick();

 private:
  void on_ready(std::uint32_t /*events*/) override { queue_->reap(); }
  void on_turn_end() override { queue_->submit(); }

  EventLoop loop_;
  std::unique_ptr<IoQueue> queue_;
  BufferPool buffers_;
  Disk* disk_ = nullptr;
  std::atomic<bool> tick_pending_ = false;
  std::thread thread_;
};

using Workers = std::vector<std::unique_ptr<Worker>>;

}  // namespace blkcache
