#include "config/memory_need.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "config/units.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t mebibytes(std::uint64_t count) { return count << 20; }

// A guest test holds the sum of these to what the daemon really locks.
constexpr std::uint64_t kProgramBytes = mebibytes(28);  // with the libraries that it may run
constexpr std::uint64_t kFixedBytes = mebibytes(12);    // spare frames, shadows, other threads
constexpr std::uint64_t kWorkerBytes = mebibytes(2);
constexpr std::uint64_t kUblkQueueBytes = mebibytes(5);
constexpr std::uint64_t kReadAheadWindows = 8;
constexpr std::uint64_t kBytesPerCachedBlock = 110;  // index and policy
constexpr std::uint64_t kBytesPerTierBlock = 66;

std::uint64_t tier_index_bytes(const Settings& settings) {
  const FlashTierSettings& tier = settings.flash_tier;
  if (tier.path.empty()) return 0;
  const std::uint64_t size = tier.size_bytes ? *tier.size_bytes : storage_bytes(tier.path);
  return size / settings.cache.block_size * kBytesPerTierBlock;
}

// Its buffers, and its index at the most.
std::uint64_t journal_bytes(const JournalSettings& journal) {
  if (!journal.is_on()) return 0;
  const std::uint64_t existing = storage_bytes(journal.path);
  const std::uint64_t size =
      journal.size_bytes.value_or(existing > 0 ? existing : kDefaultJournalBytes);
  return mebibytes(32) + std::min(size / 25, mebibytes(80));
}

// What may be locked. A cgroup holds no system, but only our request buffers besides, and the
// libraries are mostly charged to others.
std::uint64_t lockable_bytes(MemoryLimit limit) {
  const std::uint64_t total = limit.bytes + (limit.set_by_cgroup ? kProgramBytes : 0);
  const std::uint64_t room = limit.set_by_cgroup ? mebibytes(16) : mebibytes(80) + total / 50;
  return total - std::min(total, room);
}

}  // namespace

std::uint64_t default_cache_bytes(MemoryLimit limit) {
  constexpr std::uint64_t kStep = mebibytes(8);
  const std::uint64_t share = limit.bytes / (limit.set_by_cgroup ? 2 : 8);
  return std::clamp(share - share % kStep, kStep, CacheSettings{}.size_bytes);
}

std::uint64_t default_cache_bytes() {
  return std::min(default_cache_bytes(machine_memory()), default_cache_bytes(memory_limit()));
}

std::uint64_t locked_bytes(const Settings& settings) {
  const CacheSettings& cache = settings.cache;
  const std::uint64_t frames = cache.size_bytes + kReadAheadWindows * cache.readahead_bytes;
  const std::uint64_t worker = kWorkerBytes + (settings.ublk.enabled ? kUblkQueueBytes : 0);
  return kProgramBytes + kFixedBytes + frames + frames / cache.block_size * kBytesPerCachedBlock +
         settings.workers * worker + tier_index_bytes(settings) + journal_bytes(settings.journal);
}

std::optional<std::string> why_locking_starves(const Settings& settings, MemoryLimit limit) {
  const std::uint64_t locked = locked_bytes(settings);
  const std::uint64_t lockable = lockable_bytes(limit);
  if (locked <= lockable) return std::nullopt;

  const std::uint64_t block_size = settings.cache.block_size;
  const std::uint64_t excess =
      ((locked - lockable) / (block_size + kBytesPerCachedBlock) + 2) * block_size;
  const std::uint64_t size = settings.cache.size_bytes;
  const std::uint64_t fitting_mib = (size - std::min(size, excess)) >> 20;
  return fmt::format(
      "{} with a kernel device locks about {} MiB of memory in all, which leaves too little of {} "
      "{} MiB of RAM ({})",
      format_size(size), locked >> 20, limit.set_by_cgroup ? "its cgroup's" : "this machine's",
      limit.bytes >> 20,
      fitting_mib > 0 ? fmt::format("choose {}MiB or less", fitting_mib)
                      : "lower workers, cache.readahead, flash_tier.size or journal.size as well");
}

std::optional<std::string> why_memory_is_tight(const Settings& settings, MemoryLimit machine) {
  const std::uint64_t need = locked_bytes(settings);
  if (need + std::min(machine.bytes / 2, mebibytes(1024)) <= machine.bytes) return std::nullopt;
  return fmt::format(
      "cache.size: with {} the daemon takes about {} of this machine's {} MiB of RAM, which "
      "leaves little for other programs",
      format_size(settings.cache.size_bytes), need >> 20, machine.bytes >> 20);
}

std::optional<std::string> why_addresses_run_out(const Settings& settings) {
  // Of the 3 GiB that such a process has, the rest is for requests, stacks and gaps.
  constexpr std::uint64_t kMostIn32Bits = mebibytes(2048);
  const std::uint64_t need = locked_bytes(settings);
  if (need <= kMostIn32Bits || sizeof(void*) >= sizeof(std::uint64_t)) return std::nullopt;
  return fmt::format(
      "with {} the daemon needs about {} MiB, and a 32-bit program can use {} MiB (choose a "
      "smaller cache or flash tier, or a 64-bit system)",
      format_size(settings.cache.size_bytes), need >> 20, kMostIn32Bits >> 20);
}

}  // namespace blkcache
