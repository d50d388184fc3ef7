#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "config/settings.hpp"
#include "daemon/order/block_set.hpp"

namespace blkcache {

// Adjacent dirty blocks go out as one write of at most this size.
inline constexpr std::uint64_t kMaxWriteBytes = std::uint64_t{1} << 20;

// Decides which dirty blocks are written next, for the daemon and the simulator alike. Its plans
// are ranges: the caller writes every dirty block in one, ascending, and calls remove() for each.
// Only note_write() is thread-safe.
class WritePlanner {
 public:
  WritePlanner(WriteOrder order, std::uint64_t erase_block_blocks) {
    configure(order, erase_block_blocks);
  }
  void configure(WriteOrder order, std::uint64_t erase_block_blocks);

  const BlockSet& dirty() const { return dirty_; }
  bool has_victims() const { return !victims_.empty(); }

  void add(BlockId block) { dirty_.insert(block); }
  // It is being written, or was trimmed.
  void remove(BlockId block, bool is_written = true);
  // The dirty block was evicted, and holds a frame until it is written.
  void add_victim(BlockId block) { victims_.insert(block); }

  // For every write from a client, also to a block that is dirty already.
  void note_write(BlockId block) {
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

  BlockRange erase_block_of(BlockId block) const;
  std::atomic<std::uint8_t>& marks_of(BlockId block) {
    return marks_[static_cast<std::size_t>(
        block / erase_block_blocks_.load(std::memory_order_relaxed) % marks_.size())];
  }

  WriteOrder order_ = WriteOrder::Cluster;
  std::atomic<std::uint64_t> erase_block_blocks_ = 1;
  BlockSet dirty_;
  BlockSet victims_;
  std::optional<BlockId> last_written_;
  bool is_leaving_ = false;  // the last plan finished the erase block of last_written_
  BlockId victim_hand_ = 0;
  BlockId background_hand_ = 0;
  // Erase blocks far apart may share an entry, which costs no more than a poor choice.
  std::array<std::atomic<std::uint8_t>, 1 << 16> marks_{};
};

}  // namespace blkcache
