#pragma once

#include <atomic>
#include <functional>
#include <utility>

#include "daemon/async/mutex.hpp"

namespace blkcache {

// Whether anything has happened lately, so that timers can rest while nothing does. A rest lasts
// from a look() that finds nothing new until the next note(). Thread-safe.
class Activity {
 public:
  // For as long as it lives, `wake` runs in the note() that ends a rest. Other threads' notes wait
  // for it, so it can make up for the ticks that were left out before any work is done.
  class Waker {
   public:
    Waker(Activity& activity, std::function<void()> wake) : activity_(activity) {
      activity_.set_wake(std::move(wake));
    }
    Waker(const Waker&) = delete;
    ~Waker() { activity_.set_wake(nullptr); }

   private:
    Activity& activity_;
  };

  // Call it before the work. All but the first since a look() only read a flag.
  void note() {
    if (is_noted_.load(std::memory_order_acquire)) [[likely]]
      return;
    const Lock lock(mutex_);
    if (std::exchange(quiet_looks_, 0) > 0 && wake_) wake_();
    is_noted_ = true;
  }

  // Returns how many looks in a row, with this one, have found nothing new.
  unsigned look() {
    const Lock lock(mutex_);
    if (!is_noted_.exchange(false)) ++quiet_looks_;
    return quiet_looks_;
  }

  bool is_resting() const {
    const Lock lock(mutex_);
    return quiet_looks_ > 0;
  }

 private:
  void set_wake(std::function<void()> wake) {
    const Lock lock(mutex_);
    wake_ = std::move(wake);
  }

  std::atomic<bool> is_noted_ = true;
  mutable Mutex mutex_;
  unsigned quiet_looks_ GUARDED_BY(mutex_) = 0;
  std::function<void()> wake_ GUARDED_BY(mutex_);
};

}  // namespace blkcache
