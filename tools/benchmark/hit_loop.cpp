// Serves cache hits in this process, with no socket and no client, to show what the cache itself
// costs and how it scales with workers. Prints the hits a second as JSON.

#include <fmt/core.h>

#include <array>
#include <atomic>
#include <cstdio>
#include <random>

#include "backends/file/file_backend.hpp"
#include "daemon/cache/cache.hpp"
#include "daemon/worker/worker.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kBlockBytes = 4096;
constexpr std::uint64_t kWorkingSetBytes = 256 << 20;
using Clock = std::chrono::steady_clock;

// As a front end does it: a batch is announced, then served.
std::uint64_t hit_until(Disk& disk, Command command, Clock::time_point end, unsigned seed) {
  std::array<std::uint64_t, 16> offsets{};
  std::vector<std::byte> data(offsets.size() * kBlockBytes);
  std::minstd_rand random(seed + 1);
  std::uint64_t hits = 0;
  for (; hits == 0 || Clock::now() < end; hits += offsets.size()) {
    for (std::uint64_t& offset : offsets) offset = random() * kBlockBytes % kWorkingSetBytes;
    disk.expect(offsets);
    for (std::size_t i = 0; i < offsets.size(); ++i) {
      Request request{.command = command,
                      .offset = offsets.at(i),
                      .length = kBlockBytes,
                      .data = &data[i * kBlockBytes]};
      if (!disk.try_serve(request)) throw std::runtime_error("a request missed");
    }
  }
  return hits;
}

void fill(Disk& disk) {
  std::vector<std::byte> data(kBlockBytes);
  for (std::uint64_t offset = 0; offset < kWorkingSetBytes; offset += kBlockBytes) {
    Request request{
        .command = Command::Write, .offset = offset, .length = kBlockBytes, .data = data.data()};
    if (!disk.try_serve(request)) throw std::runtime_error("the working set does not fit");
  }
}

// The workers only lend their queues and buffers: a hit needs no event loop.
void measure(const std::vector<std::string>& arguments) {
  Settings settings;
  settings.workers = static_cast<unsigned>(std::stoul(arguments.at(2)));
  settings.cache.size_bytes = std::stoull(arguments.at(3));
  const Command command = arguments.at(1) == "write" ? Command::Write : Command::Read;
  const std::chrono::duration<double> duration(std::stod(arguments.at(4)));

  const auto backend =
      open_file_backend({.path = arguments.at(0), .create_bytes = kWorkingSetBytes});
  const SteadyTime time;
  SideThreads side_threads;
  Workers workers;
  Cache cache(kWorkingSetBytes, settings, time, side_threads);
  std::vector<Disk*> disks;
  while (workers.size() < settings.workers) {
    Worker& worker = *workers.emplace_back(std::make_unique<Worker>(backend->open_queue()));
    disks.push_back(&cache.add_worker(worker.loop(), worker.queue(), worker.buffers()));
  }
  fill(*disks.at(0));

  std::atomic<std::uint64_t> hits = 0;
  const auto end = Clock::now() + std::chrono::duration_cast<Clock::duration>(duration);
  std::vector<std::jthread> threads;
  threads.reserve(settings.workers);
  for (unsigned i = 0; i < settings.workers; ++i) {
    threads.emplace_back([&, i] { hits += hit_until(*disks[i], command, end, i); });
  }
  threads.clear();
  fmt::print("{}\n", static_cast<double>(hits) / duration.count());
}

}  // namespace
}  // namespace blkcache

int main(int argc, char** argv) try {
  if (argc != 6) {
    throw std::runtime_error("usage: hit_loop IMAGE read|write WORKERS CACHE_BYTES SECONDS");
  }
  blkcache::measure({argv + 1, argv + argc});
  return 0;
} catch (const std::exception& error) {
  std::fputs((std::string("hit_loop: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
