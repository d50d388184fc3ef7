#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <deque>
#include <map>
#include <random>
#include <set>
#include <thread>

#include "daemon/async/activity.hpp"
#include "daemon/async/buffer_pool.hpp"
#include "daemon/async/event.hpp"
#include "daemon/async/range_lock.hpp"
#include "daemon/async/semaphore.hpp"
#include "daemon/async/task.hpp"

namespace blkcache {
namespace {

class AsyncTest : public ::testing::Test, public Executor {
 public:
  void post(std::coroutine_handle<> coroutine) override {
    const std::lock_guard lock(mutex_);
    ready_.push_back(coroutine);
  }

 protected:
  void run() {
    while (const std::coroutine_handle<> coroutine = next()) coroutine.resume();
  }

  // Each adds its name to `granted` when its wait is over.
  Detached acquire(char name, std::uint64_t units) {
    auto permit = co_await semaphore.acquire(*this, units);
    permits.emplace(name, std::move(permit));
    granted += name;
  }
  Detached lock(char name, std::uint64_t first, std::uint64_t end) {
    auto guard = co_await ranges.lock(*this, first, end);
    guards.emplace(name, std::move(guard));
    granted += name;
  }
  Detached wait(char name) {
    co_await event.wait(*this);
    granted += name;
  }
  Detached follow(const std::atomic<int>& sent, std::atomic<int>& seen, int last) {
    while (seen < last) {
      co_await event.wait(*this);
      seen = sent.load();
    }
  }

  void release(char name) {
    permits.erase(name);
    guards.erase(name);
    run();
  }

  Semaphore semaphore{4};
  RangeLock ranges{/*region_bits=*/2};
  Event event;
  std::map<char, Semaphore::Permit> permits;
  std::map<char, RangeLock::Guard> guards;
  std::string granted;

 private:
  std::coroutine_handle<> next() {
    const std::lock_guard lock(mutex_);
    if (ready_.empty()) return {};
    const std::coroutine_handle<> coroutine = ready_.front();
    ready_.pop_front();
    return coroutine;
  }

  std::mutex mutex_;
  std::deque<std::coroutine_handle<>> ready_;
};

TEST_F(AsyncTest, SemaphoreLetsNoSmallClaimPassALargeOne) {
  acquire('a', 3);
  acquire('b', 3);
  acquire('c', 1);
  EXPECT_EQ(granted, "a");
  EXPECT_TRUE(semaphore.has_waiters());
  EXPECT_FALSE(semaphore.try_acquire(1));
  release('a');
  EXPECT_EQ(granted, "abc");
  EXPECT_FALSE(semaphore.has_waiters());
}

TEST_F(AsyncTest, SemaphoreGivesItsTotalToAClaimForMore) {
  acquire('a', 100);
  EXPECT_EQ(granted, "a");
  EXPECT_FALSE(semaphore.try_acquire(1));
  release('a');
  EXPECT_FALSE(semaphore.try_acquire(5));
  EXPECT_TRUE(semaphore.try_acquire(4));
}

TEST_F(AsyncTest, RangeLockGrantsAdjacentRangesAtOnce) {
  lock('a', 4, 8);
  lock('b', 0, 4);
  lock('c', 8, 9);
  EXPECT_EQ(granted, "abc");
}

TEST_F(AsyncTest, RangeLockGrantsOverlappingRangesInOrderOfArrival) {
  lock('a', 0, 2);
  lock('b', 4, 6);
  lock('c', 1, 5);
  lock('d', 2, 3);
  release('a');
  EXPECT_EQ(granted, "ab");
  release('b');
  EXPECT_EQ(granted, "abc");
  release('c');
  EXPECT_EQ(granted, "abcd");
}

// Against the plain rule: a claim is granted once no earlier one that overlaps it is open.
TEST_F(AsyncTest, RangeLockKeepsThatRuleForClaimsOfAnyLengthAcrossItsLanes) {
  struct Claim {
    char name;
    std::uint64_t first;
    std::uint64_t end;
  };
  std::mt19937_64 random(1);
  std::vector<Claim> open;
  std::string free_names = "abcdefghijklmnopqrstuvwx";
  for (int step = 0; step < 20'000; ++step) {
    if (open.empty() || (!free_names.empty() && random() % 2 == 0)) {
      const std::uint64_t first = random() % 600;
      const std::uint64_t length =
          random() % 50 == 0 ? UINT64_MAX - first : 1 + random() % 300 / (1 + random() % 40);
      open.push_back({free_names.back(), first, first + length});
      free_names.pop_back();
      lock(open.back().name, first, first + length);
    } else {
      const char name =
          std::next(guards.begin(), static_cast<int>(random() % guards.size()))->first;
      std::erase_if(open, [name](const Claim& claim) { return claim.name == name; });
      free_names += name;
      release(name);
    }
    for (auto claim = open.begin(); claim != open.end(); ++claim) {
      const bool is_blocked = std::any_of(open.begin(), claim, [&](const Claim& earlier) {
        return earlier.first < claim->end && claim->first < earlier.end;
      });
      ASSERT_EQ(guards.contains(claim->name), !is_blocked) << "at step " << step;
    }
  }
  while (!guards.empty()) release(guards.begin()->first);
}

TEST_F(AsyncTest, EventKeepsOneSignalForTheNextWait) {
  event.signal();
  event.signal();
  wait('a');
  wait('b');
  run();
  EXPECT_EQ(granted, "a");
  event.signal();
  EXPECT_EQ(granted, "a");
  run();
  EXPECT_EQ(granted, "ab");
}

TEST_F(AsyncTest, EventLosesNoSignalFromAnotherThread) {
  constexpr int kSignals = 20'000;
  std::atomic<int> sent = 0;
  std::atomic<int> seen = 0;
  follow(sent, seen, kSignals);
  std::atomic<bool> finished = false;
  std::thread sender([&] {
    while (sent < kSignals) {
      ++sent;
      event.signal();
    }
    finished = true;
  });
  while (!finished) run();
  sender.join();
  run();
  EXPECT_EQ(seen, kSignals);
}

bool is_mapped(std::byte* page) { return ::msync(page, 1, MS_ASYNC) == 0; }

TEST(BufferPoolTest, GivesAlignedBuffersAndReusesThem) {
  BufferPool pool;
  std::byte* const first = pool.take(5000).data();
  const Buffer again = pool.take(8192);
  EXPECT_EQ(again.data(), first);
  EXPECT_EQ(again.capacity(), 8192);
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(first) % 4096, 0);
  EXPECT_NE(pool.take(8192).data(), first);
}

TEST(BufferPoolTest, KeepsABoundedAmount) {
  BufferPool pool;
  std::vector<Buffer> buffers(40);
  std::vector<std::byte*> pages;
  for (Buffer& buffer : buffers) {
    buffer = pool.take(1 << 20);
    pages.push_back(buffer.data());
  }
  buffers.clear();
  EXPECT_LE(std::ranges::count_if(pages, is_mapped), 12);
}

TEST(BufferPoolTest, ServesOtherSizesFromWhatItKeeps) {
  constexpr std::size_t kBytes = 1 << 20;
  BufferPool pool;
  std::byte* const start = pool.take(kBytes).data();
  std::vector<Buffer> parts(16);
  std::set<std::ptrdiff_t> offsets;
  for (Buffer& part : parts) {
    part = pool.take(kBytes / 16);
    offsets.insert(part.data() - start);
  }
  EXPECT_EQ(offsets.size(), 16);
  EXPECT_EQ(*offsets.begin(), 0);
  EXPECT_EQ(*offsets.rbegin(), kBytes - kBytes / 16);
  parts.clear();
  EXPECT_EQ(pool.take(kBytes).data(), start);
}

TEST(BufferPoolTest, BuffersInUseNeverOverlap) {
  BufferPool pool;
  std::vector<Buffer> buffers(24);
  std::minstd_rand random(static_cast<unsigned>(buffers.size()));
  for (int step = 0; step < 5000; ++step) {
    Buffer& buffer = buffers[random() % buffers.size()];
    buffer = pool.take(std::size_t{4096} << random() % 10);
    buffer.data()[0] = buffer.data()[buffer.capacity() - 1] = std::byte{1};
    ASSERT_EQ(std::ranges::count_if(buffers,
                                    [&](const Buffer& other) {
                                      return other &&
                                             other.data() < buffer.data() + buffer.capacity() &&
                                             buffer.data() < other.data() + other.capacity();
                                    }),
              1);
  }
}

TEST(BufferPoolTest, GivesMemoryBackOnceIdle) {
  BufferPool pool;
  std::byte* const page = pool.take(1).data();
  pool.release_if_idle();
  EXPECT_TRUE(is_mapped(page));
  pool.release_if_idle();
  EXPECT_FALSE(is_mapped(page));
}

TEST(Activity, OnlyTheNoteThatEndsARestWakes) {
  Activity activity;
  int wakes = 0;
  const Activity::Waker waker(activity, [&] { ++wakes; });
  EXPECT_EQ(activity.look(), 0);
  activity.note();
  EXPECT_EQ(activity.look(), 0);
  EXPECT_EQ(wakes, 0);

  EXPECT_EQ(activity.look(), 1);
  EXPECT_EQ(activity.look(), 2);
  EXPECT_TRUE(activity.is_resting());
  activity.note();
  activity.note();
  EXPECT_EQ(wakes, 1);
  EXPECT_FALSE(activity.is_resting());
  EXPECT_EQ(activity.look(), 0);
}

}  // namespace
}  // namespace blkcache
