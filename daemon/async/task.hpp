#pragma once

#include <coroutine>
#include <exception>
#include <utility>

#include "daemon/async/coroutine_memory.hpp"

// GCC 12 miscompiles co_await inside a condition, so it always gets a statement of its own.
namespace blkcache {

// A coroutine that starts at once, runs on its own and frees itself.
struct Detached {
  struct promise_type : ReusesMemory {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

template <typename T>
struct TaskResult {
  void return_value(T result) { value = std::move(result); }
  T take() { return std::move(value); }
  T value{};
};

template <>
struct TaskResult<void> {
  void return_void() {}
  void take() {}
};

// A coroutine that runs when awaited. Errors are return values; an exception ends the process.
template <typename T = void>
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct ResumeCaller : std::suspend_always {
    std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().caller; }
  };

  struct promise_type : TaskResult<T>, ReusesMemory {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void unhandled_exception() { std::terminate(); }

    std::coroutine_handle<> caller = std::noop_coroutine();
  };

  Task(Task&& other) noexcept : coroutine_(std::exchange(other.coroutine_, {})) {}
  ~Task() {
    if (coroutine_) coroutine_.destroy();
  }

  // Run as a plain call, so that a loop of tasks that never wait does not grow the stack.
  bool await_ready() {
    coroutine_.resume();
    return coroutine_.done();
  }
  void await_suspend(std::coroutine_handle<> caller) { coroutine_.promise().caller = caller; }
  T await_resume() { return coroutine_.promise().take(); }

 private:
  explicit Task(Handle coroutine) : coroutine_(coroutine) {}

  Handle coroutine_;
};

}  // namespace blkcache
