#include "tests/daemon/cache/scenario.hpp"

#include <algorithm>
#include <cstring>
#include <string>

#include "policies/auto.hpp"

namespace blkcache::fake {
namespace {

constexpr std::uint64_t kCellsPerBlock = 4;
// At this size a few blocks reach the limits that the cache sets in bytes: of one device operation,
// of staging memory, and of victims waiting to be written.
constexpr std::uint32_t kHugeBlockBytes = 256 << 10;
constexpr std::uint64_t kHugeBlocks = 32;
constexpr std::size_t kMaxDeviceBytes = kHugeBlocks * kHugeBlockBytes;
constexpr std::size_t kNoiseVariants = 4096;

}  // namespace

std::string_view noise(std::uint32_t variant) {
  static const std::string bytes = [] {
    std::string made(kMaxDeviceBytes + kNoiseVariants, '\0');
    Dice dice(0);
    for (std::size_t at = 0; at < made.size(); at += sizeof(std::uint64_t)) {
      const std::uint64_t word =
          dice.next() & (at / (24 << 10) % 2 == 0 ? 0x0303030303030303 : ~0ULL);
      std::memcpy(&made[at], &word, sizeof(word));
    }
    return made;
  }();
  return std::string_view(bytes).substr(variant % kNoiseVariants, kMaxDeviceBytes);
}

std::string_view zeros() {
  static const std::string bytes(kMaxDeviceBytes, '\0');
  return bytes;
}

Scenario::Scenario(std::uint64_t seed, Variant variant)
    : dice_(seed),
      variant_(variant),
      block_size_(dice_.one_in(256) && !variant.has_journal
                      ? kHugeBlockBytes
                      : dice_.pick<std::uint32_t>({2048, 4096}) / (variant.defers ? 2 : 1)),
      blocks_(block_size_ == kHugeBlockBytes ? kHugeBlocks : dice_.pick({3, 8, 20, 40, 80, 140})),
      fua_one_in_(dice_.pick({0, 4, 16})) {
  cut_into_cells();
  const std::uint64_t cells = edges_.size() - 1;
  hot_cells_ = std::min(cells, dice_.pick({2, 6, 16}) * kCellsPerBlock);
  hot_first_ = dice_.below(cells - hot_cells_ + 1);

  const auto weigh = [this](Command command, std::initializer_list<std::uint64_t> weights) {
    commands_.insert(commands_.end(), dice_.pick(weights), command);
  };
  weigh(Command::Read, {4, 16});
  weigh(Command::Write, {8, 24});
  weigh(Command::Flush, {0, 1, 4});
  if (variant.defers) {
    weigh(Command::Flush, {1, 4});
    weigh(Command::Trim, {0, 0, 2});
  }
  weigh(Command::Zero, {0, 1, 4});
  weigh(Command::Trim, {0, 0, 2});
  weigh(Command::Prefetch, {0, 1});
  weigh(Command::FindHoles, {0, 2});
}

void Scenario::cut_into_cells() {
  const std::uint64_t half = block_size_ / 2;
  for (std::uint64_t offset = 0; offset < blocks_ * block_size_; offset += half) {
    edges_.push_back(offset);
    edges_.push_back(offset + dice_.between(1, half - 1));
  }
  edges_.push_back(blocks_ * block_size_);
  edges_.resize(edges_.size() - dice_.below(kCellsPerBlock));  // the last block may be short
}

PolicySpec Scenario::any_policy() {
  const std::vector<PolicyDescription>& all = policy_descriptions();
  if (dice_.one_in(8)) return make_policy_spec("auto", {{"margin", 0}});
  while (true) {
    const PolicyDescription& policy = all[dice_.below(all.size())];
    if (!policy.simulator_only) return make_policy_spec(policy.name);
  }
}

Mode Scenario::any_mode() {
  if (variant_.sabotage == Sabotage::ModeUnsafe) return Mode::Unsafe;
  if (variant_.defers) {
    return dice_.one_in(6)
               ? dice_.pick<Mode>({Mode::WriteBack, Mode::WriteThrough, Mode::WriteAround})
               : Mode::Deferred;
  }
  return dice_.one_in(2) ? Mode::WriteBack
                         : dice_.pick<Mode>({Mode::WriteThrough, Mode::WriteAround, Mode::Unsafe});
}

Settings Scenario::first_settings() {
  constexpr std::uint64_t kBlocksForOneShard = 4096;
  constexpr std::uint64_t kBlocksInOneStripe = 64;
  Settings settings;
  settings.workers = static_cast<unsigned>(dice_.between(1, 3));
  settings.cache.block_size = block_size_;
  settings.cache.size_bytes = 0;
  if (variant_.has_journal) settings.journal.path = "journal";
  settings.cache.policy = any_policy();
  settings.cache.mode = any_mode();
  settings = next_settings(settings);
  if (dice_.one_in(3)) {
    settings.flash_tier.size_bytes = dice_.between(1, dice_.pick({4, blocks_})) * block_size_;
    if (dice_.one_in(2)) settings.flash_tier.policy = any_policy();
  }
  if (blocks_ > kBlocksInOneStripe && settings.workers > 1) {
    settings.cache.size_bytes = dice_.pick({2, 2, 2, 4}) * kBlocksForOneShard * block_size_;
  }
  return settings;
}

Settings Scenario::next_settings(Settings settings) {
  using std::chrono::milliseconds;
  CacheSettings& cache = settings.cache;
  const bool has_fitting_size = cache.size_bytes != 0 && cache.size_bytes <= blocks_ * block_size_;
  if (!has_fitting_size || dice_.one_in(2)) {
    const std::uint64_t most = dice_.pick({2, blocks_ / 4 + 1, blocks_ / 2, blocks_});
    cache.size_bytes = dice_.between(1, most) * block_size_;
    cache.readahead_bytes = dice_.pick({0, 1, 8}) * block_size_;
  }
  if (dice_.one_in(2)) cache.policy = any_policy();
  if (dice_.one_in(2)) cache.mode = any_mode();
  cache.shadows = is_auto(cache.policy) || dice_.one_in(4);
  cache.sequential_cutoff_bytes = dice_.pick({0, 0, 4}) * block_size_;

  WriteBackSettings& writeback = settings.writeback;
  writeback.order = dice_.pick<WriteOrder>(
      {WriteOrder::Cluster, WriteOrder::Evict, WriteOrder::Benefit, WriteOrder::Benefit});
  writeback.erase_block_bytes = dice_.pick({1, 4, 64}) * block_size_;
  writeback.dirty_limit = dice_.pick<double>({0, 0.5, 1, 1});
  writeback.max_age = milliseconds(dice_.pick({0, 400, 30'000}));
  if (dice_.one_in(3)) writeback.max_age.reset();
  return settings;
}

HotSet Scenario::hot_set() {
  HotSet runs;
  for (std::uint64_t left = dice_.between(1, 8); left > 0; --left) {
    const BlockId first = dice_.below(blocks_);
    runs.push_back({first, static_cast<std::uint32_t>(dice_.between(1, blocks_ - first)),
                    Warmth(static_cast<std::uint8_t>(dice_.below(Warmth::kMax + 1)))});
  }
  return runs;
}

Command Scenario::next_command() { return commands_[dice_.below(commands_.size())]; }

Request Scenario::next_request() {
  const std::uint64_t all_cells = edges_.size() - 1;
  if (run_.requests_left == 0 && dice_.one_in(24)) {
    run_.command = dice_.pick<Command>({Command::Read, Command::Read, Command::Write});
    run_.next_cell = dice_.below(all_cells);
    run_.cells = dice_.pick({2, 4, 8});
    run_.requests_left = dice_.between(4, 16);
  }

  Request request;
  std::uint64_t first = 0;
  std::uint64_t cells = 0;
  if (run_.requests_left > 0 && !dice_.one_in(3)) {
    request.command = run_.command;
    first = run_.next_cell;
    cells = run_.cells;
    run_.next_cell += cells;
    run_.requests_left = run_.next_cell < all_cells ? run_.requests_left - 1 : 0;
  } else {
    request.command = next_command();
    first = dice_.one_in(3) ? dice_.below(all_cells) : hot_first_ + dice_.below(hot_cells_);
    cells = dice_.between(1, dice_.one_in(24) ? all_cells : dice_.pick({4, 4, 16}));
    if (dice_.one_in(2)) {
      first -= first % kCellsPerBlock;
      cells += -cells % kCellsPerBlock;
    }
  }
  if (request.command == Command::Flush) return request;
  request.offset = edges_[first];
  request.length = edges_[std::min(first + cells, all_cells)] - request.offset;
  request.fua = dice_.one_in(fua_one_in_);
  request.keep_allocated = dice_.one_in(2);
  request.only_if_fast = request.command == Command::Zero && dice_.one_in(4);
  request.one_extent = request.command == Command::FindHoles && dice_.one_in(2);
  return request;
}

}  // namespace blkcache::fake
