// Takes one real shard through all that can keep its lock for long, and prints the longest hold of
// each kind in milliseconds, as JSON. It counts this thread's CPU time, so other programs hardly
// disturb it.

#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <random>

#include "daemon/cache/frames/shard.hpp"

namespace blkcache {
namespace {

constexpr std::uint32_t kBlockBytes = 4096;

double thread_milliseconds() {
  timespec now{};
  ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) * 1e3 + static_cast<double>(now.tv_nsec) / 1e6;
}

// Each public method returns the longest of the calls that it makes to the shard.
class Trial {
 public:
  Trial(const std::string& policy, std::size_t capacity)
      : policy_(make_policy_spec(policy)),
        capacity_(capacity),
        shard_(size_for(capacity), kBlockBytes, policy_, state_) {
    state_.ledger.configure({.order = WriteOrder::Benefit, .erase_block_blocks = 1024}, capacity);
  }

  // The first use of each huge page waits for the kernel to find and clear it.
  double fill() {
    for (BlockId i = 0; i < 2 * capacity_; ++i) hold([&] { read(i / 2); });
    return take_longest();
  }

  // Long enough to fill the ghost lists, and for a sketch to be halved.
  double requests() {
    constexpr std::size_t kTimedTogether = 8;  // or most of the time would go to the clock
    for (std::size_t i = 0; i < 12 * capacity_; i += kTimedTogether) {
      hold([&] {
        for (std::size_t j = 0; j < kTimedTogether; ++j) read(random_() % (3 * capacity_));
      });
    }
    return take_longest();
  }

  double sweep_over_clean_blocks() {
    hit_all();
    return misses();
  }

  // The order is `benefit`, so a miss also passes over dirty victims until it has a clean one.
  double sweep_over_dirty_blocks() {
    std::vector<BlockId> blocks = cached_blocks();
    blocks.resize(blocks.size() * 98 / 100);
    for (const BlockId block : blocks) shard_.write(whole(block), true);
    hit_all();
    const double longest = misses();
    write_back(blocks);
    return longest;
  }

  double list_for_trim() {
    std::vector<BlockId> blocks = cached_blocks();  // the shard makes this room without its lock
    blocks.clear();
    hold([&] { shard_.list_blocks(kAllBlocks, blocks); });
    return take_longest();
  }

  // It covered a sixty-fourth of the blocks. Most others are held since the last sweep.
  double failed_sync() {
    std::vector<BlockId> blocks = cached_blocks();
    state_.sync.note_success(state_.sync.begin(state_.stamps));
    blocks.resize(blocks.size() / 64);
    for (const BlockId block : blocks) shard_.write(whole(block), true);
    write_back(blocks);
    hold([&] { shard_.redo_unsynced(); });
    write_back(blocks);
    return take_longest();
  }

  double switch_to_itself() {
    hit_all();
    const PolicySize size = shard_.policy_size();
    shard_.begin_switch(std::make_unique<Handover>(make_policy(policy_, size), size.slots));
    std::unique_ptr<Policy> retired;
    for (bool is_done = false; !is_done;) hold([&] { is_done = shard_.continue_switch(retired); });
    return take_longest();
  }

  double resize(std::size_t capacity) {
    hit_all();
    Resizing resizing(shard_.policy_size().slots, size_for(capacity), policy_);
    for (ResizeStep step = ResizeStep::CallAgain; step != ResizeStep::Done;) {
      hold([&] { step = shard_.try_resize(resizing); });
      if (step == ResizeStep::AwaitWriteBack) throw std::logic_error("blocks were left dirty");
    }
    return take_longest();
  }

 private:
  // As one of 64 shards has them.
  static ShardSize size_for(std::size_t capacity) { return {capacity, 16, 64}; }

  template <typename Call>
  void hold(Call call) {
    const double start = thread_milliseconds();
    call();
    longest_ = std::max(longest_, thread_milliseconds() - start);
  }
  double take_longest() { return std::exchange(longest_, 0); }

  Piece whole(BlockId block) { return {block, 0, kBlockBytes, image_.data(), true}; }
  void read(BlockId block) {
    shard_.read_or_fill({block, 0, kBlockBytes, nullptr, true}, image_.data(), true);
  }

  std::vector<BlockId> cached_blocks() {
    std::vector<BlockId> blocks;
    shard_.list_blocks(kAllBlocks, blocks);
    std::ranges::shuffle(blocks, random_);
    return blocks;
  }

  // As often as any policy counts by default. The last pass copies the data, which leaves little of
  // the policy in the processor's caches.
  void hit_all() {
    const std::vector<BlockId> blocks = cached_blocks();
    for (int pass = 0; pass < 3; ++pass) std::ranges::for_each(blocks, [&](auto b) { read(b); });
    for (const BlockId block : blocks) shard_.read(whole(block), true);
  }

  // Each block is asked for twice, since a policy may turn it away at first.
  double misses() {
    for (int i = 0; i < 1000; ++i, ++fresh_block_) {
      for (int attempt = 0; attempt < 2; ++attempt) hold([&] { read(fresh_block_); });
    }
    return take_longest();
  }

  void write_back(const std::vector<BlockId>& blocks) {
    for (const BlockId block : blocks) {
      const Stamp now = state_.stamps.now();
      if (!shard_.begin_write_back(block, kAnyTime, image_.data())) continue;
      shard_.end_write(block, WriteEnd::Written, now, now);
    }
  }

  const PolicySpec policy_;
  const std::size_t capacity_;
  std::vector<std::byte> image_{kBlockBytes};
  std::minstd_rand random_{static_cast<unsigned>(capacity_)};
  BlockId fresh_block_ = 3 * capacity_;
  double longest_ = 0;
  WriteBackState state_;
  Shard shard_;
};

void measure(const std::string& policy, std::size_t capacity) {
  Trial trial(policy, capacity);
  fmt::print(R"({{"fill": {:.3f})", trial.fill());
  const auto print = [](const char* name, double hold) {
    fmt::print(R"(, "{}": {:.3f})", name, hold);
  };
  print("requests", trial.requests());
  print("sweep", trial.sweep_over_clean_blocks());
  print("dirty sweep", trial.sweep_over_dirty_blocks());
  print("trim", trial.list_for_trim());
  print("failed sync", trial.failed_sync());
  print("switch", trial.switch_to_itself());
  print("shrink", trial.resize(capacity / 2));
  trial.requests();
  print("growth", trial.resize(capacity));
  fmt::print("}}\n");
}

}  // namespace
}  // namespace blkcache

int main(int argc, char** argv) try {
  if (argc != 3) throw std::runtime_error("usage: shard_holds POLICY BLOCKS");
  blkcache::measure(argv[1], std::max<std::size_t>(std::stoul(argv[2]), 2));
  return 0;
} catch (const std::exception& error) {
  std::fputs((std::string("shard_holds: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
