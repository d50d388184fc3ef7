#pragma once

#include <functional>
#include <future>
#include <memory>

namespace blkcache {

// Has another thread run `function`, and passes on what that throws. `post` hands a callable to
// that thread.
template <typename Post>
void call_and_wait(const std::function<void()>& function, Post post) {
  const auto task = std::make_shared<std::packaged_task<void()>>(function);
  std::future<void> end = task->get_future();
  post([task] { (*task)(); });
  end.get();
}

}  // namespace blkcache
