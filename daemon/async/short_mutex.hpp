#pragma once

#include <mutex>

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

 private:
  [[gnu::noinline]] void wait() {
    constexpr int kTries = 100;
    constexpr int kPausesPerTry = 16;
    for (int tries = 0; tries < kTries; ++tries) {
      for (int pauses = 0; pauses < kPausesPerTry; ++pauses) pause();
      if (mutex_.try_lock()) return;
    }
    mutex_.lock();
  }

  static void pause() {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  std::mutex mutex_;
};

}  // namespace blkcache
