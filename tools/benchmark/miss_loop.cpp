// Keeps a given number of read misses in flight in this process, over a store that does nothing, to
// show whether a miss costs the cache more when there are many. Prints the nanoseconds for each.

#include <fmt/core.h>

#include <array>
#include <cstdio>
#include <deque>
#include <random>

#include "daemon/cache/cache.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kBlockBytes = 4096;
constexpr std::uint64_t kDiskBlocks = std::uint64_t{1} << 28;
// Each lets 256 misses through to the store at a time. They all run on this thread.
constexpr unsigned kWorkers = 16;

// Holds every operation until it is told to end the oldest.
class IdleStore final : public IoQueue, public Executor {
 public:
  void start(Io& io) override { in_flight_.push_back(&io); }
  void submit() override {}
  void reap() override {
    in_flight_.front()->on_complete();
    in_flight_.pop_front();
    for (; !ready_.empty(); ready_.pop_front()) ready_.front().resume();
  }
  std::vector<int> wake_fds() const override { return {}; }
  void post(std::coroutine_handle<> coroutine) override { ready_.push_back(coroutine); }

  std::size_t in_flight() const { return in_flight_.size(); }

 private:
  std::deque<Io*> in_flight_;
  std::deque<std::coroutine_handle<>> ready_;
};

struct Readers {
  // One miss after another.
  Detached read(Disk& disk) {
    while (!are_done) {
      Request request{.offset = random() % kDiskBlocks * kBlockBytes,
                      .length = kBlockBytes,
                      .data = data.data()};
      if (!disk.try_serve(request)) co_await disk.finish(request);
    }
  }

  // They share it, so that more of them do not merely take more of the processor's cache.
  alignas(kBlockBytes) std::array<std::byte, kBlockBytes> data{};
  std::mt19937_64 random;
  bool are_done = false;
};

void measure(std::size_t in_flight, std::chrono::duration<double> duration) {
  Settings settings;
  settings.workers = kWorkers;
  settings.cache.size_bytes = 64 << 20;
  const SteadyTime time;
  SideThreads side_threads;
  IdleStore store;
  std::array<BufferPool, kWorkers> buffers;
  Cache cache(kDiskBlocks * kBlockBytes, settings, time, side_threads);
  std::vector<Disk*> disks;
  disks.reserve(kWorkers);
  for (BufferPool& pool : buffers) disks.push_back(&cache.add_worker(store, store, pool));

  Readers readers;
  for (std::size_t i = 0; i < in_flight; ++i) readers.read(*disks[i % kWorkers]);
  const std::size_t at_the_store = store.in_flight();
  const std::uint64_t cache_blocks = settings.cache.size_bytes / kBlockBytes;
  for (std::uint64_t i = 0; i < 2 * cache_blocks; ++i) store.reap();

  constexpr int kStep = 1000;
  std::uint64_t misses = 0;
  const auto start = time.now();
  for (; misses == 0 || time.now() - start < duration; misses += kStep) {
    for (int i = 0; i < kStep; ++i) store.reap();
  }
  const std::chrono::duration<double, std::nano> taken = time.now() - start;
  readers.are_done = true;
  while (store.in_flight() > 0) store.reap();
  if (at_the_store != in_flight) {
    throw std::runtime_error(fmt::format("only {} misses reach the store at once", at_the_store));
  }
  fmt::print("{}\n", taken.count() / static_cast<double>(misses));
}

}  // namespace
}  // namespace blkcache

int main(int argc, char** argv) try {
  if (argc != 3 || std::stoul(argv[1]) == 0) {
    throw std::runtime_error("usage: miss_loop IN_FLIGHT SECONDS");
  }
  blkcache::measure(std::stoul(argv[1]), std::chrono::duration<double>(std::stod(argv[2])));
  return 0;
} catch (const std::exception& error) {
  std::fputs((std::string("miss_loop: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
