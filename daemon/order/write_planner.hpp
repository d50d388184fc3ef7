#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "config/settings.hpp"
#include "daemon/order/benefit_queue.hpp"
#include "daemon/order/block_set.hpp"

namespace blkcache {

// Adjacent dirty blocks go out as one write of at most this size.
inline constexpr std::uint64_t kMaxWriteBytes = std::uint64_t{1} << 20;

// Decides which dirty blocks are written next, for the daemon and the simulator alike. Its plans
// are ranges: the caller writes every dirty block in one, ascending, and calls remove() for each.
// Only holds_dirty_blocks() and note_write() are thread-safe.
class WritePlanner {
 public:
  struct Rules {
    WriteOrder order = WriteOrder::Cluster;
    std::uint64_t erase_block_blocks = 1;
    DeviceModel costs;

    bool operator==(const Rules&) const = default;
  };

  WritePlanner() = default;
  explicit WritePlanner(const Rules& rules) { configure(rules); }
  // A change to Benefit, or under it, takes time by the number of dirty blocks.
  void configure(const Rules& rules);

  const BlockSet& dirty() const { return dirty_; }
  bool has_victims() const { return !victims_.empty(); }
  // If so, the cache evicts no dirty block, but holds it until a plan for the background takes it.
  bool holds_dirty_blocks() const { return is_by_benefit_.load(std::memory_order_relaxed); }

  // Returns whether the block was clean.
  bool add(BlockId block);
  // It is being written, or was trimmed.
  void remove(BlockId block, bool is_written = true);
  // The dirty block was evicted, and holds a frame until it is written.
  void add_victim(BlockId block) { victims_.insert(block); }
  // The policy has given up the dirty block, or has it again.
  void set_held(BlockId block, bool is_held);
  // A client has written to the block while it was dirty. Once is enough.
  void note_rewritten(BlockId block);

  // For every write from a client, also to a block that is dirty already.
  void note_write(BlockId block) {
    if (holds_dirty_blocks()) {
      queue_.note_write(number_of_erase_block(block));
      return;
    }
    std::atomic<std::uint8_t>& marks = marks_of(block);
    if ((marks.load(std::memory_order_relaxed) & kWritten) == 0) marks.fetch_or(kWritten);
  }

  // Each is empty if there is nothing to write.
  BlockRange plan_for_victims();
  BlockRange plan_for_background();

  // What goes out together with a block that has to: its erase block, or itself alone.
  BlockRange cluster_of(BlockId block) const;

 private:
  static constexpr std::uint8_t kWritten = 1;     // since the background hand last came by
  static constexpr std::uint8_t kPassedOver = 2;  // when the hand last came by

  std::uint64_t number_of_erase_block(BlockId block) const {
    return block / erase_block_blocks_.load(std::memory_order_relaxed);
  }
  BlockRange erase_block_of(BlockId block) const;
  std::atomic<std::uint8_t>& marks_of(BlockId block) {
    return marks_[static_cast<std::size_t>(number_of_erase_block(block) % marks_.size())];
  }
  void tell_queue(BlockId block, BenefitQueue::Contents change);
  BlockRange plan_by_benefit();

  Rules rules_;
  std::atomic<std::uint64_t> erase_block_blocks_ = 1;
  std::atomic<bool> is_by_benefit_ = false;
  BlockSet dirty_;
  // These three are parts of it.
  BlockSet victims_;
  BlockSet held_;
  BlockSet rewritten_;
  BenefitQueue queue_;  // empty unless the order is Benefit
  std::optional<BlockId> last_written_;
  bool is_leaving_ = false;  // the last plan finished the erase block of last_written_
  BlockId victim_hand_ = 0;
  BlockId background_hand_ = 0;
  // Erase blocks far apart may share an entry, which costs no more than a poor choice.
  std::array<std::atomic<std::uint8_t>, 1 << 16> marks_{};
};

}  // namespace blkcache
