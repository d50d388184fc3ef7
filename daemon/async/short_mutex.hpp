#pragma once

#include <atomic>
#include <mutex>
#include <thread>

namespace blkcache {

// For what is held about a microsecond at a time. Falling asleep and being woken costs many times
// that, so a thread that finds it taken tries a while longer first.
class ShortMutex {
 public:
  void lock() {
    if (!mutex_.try_lock()) [[unlikely]]
      wait();
  }
  bool try_lock() { return mutex_.try_lock(); }
  void unlock() { mutex_.unlock(); }

  // For long work in steps. Whoever has just unlocked would win the next lock() every time, before
  // a sleeper has even woken.
  void give_way() const {
    constexpr int kMaxYields = 1000;
    for (int i = 0; i < kMaxYields && sleepers_ > 0; ++i) std::this_thread::yield();
  }

 private:
  [[gnu::noinline]] void wait() {
    constexpr int kTries = 100;
    constexpr int kPausesPerTry = 16;
    for (int tries = 0; tries < kTries; ++tries) {
      for (int pauses = 0; pauses < kPausesPerTry; ++pauses) pause();
      if (mutex_.try_lock()) return;
    }
    ++sleepers_;
    mutex_.lock();
    --sleepers_;
  }

  static void pause() {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  std::mutex mutex_;
  std::atomic<int> sleepers_ = 0;
};

}  // namespace blkcache
