#pragma once

#include <cstddef>
#include <utility>

#include "policies/containers/tag_table.hpp"

namespace blkcache {

// Finds the slot that holds a block. It takes 23 bytes for each of `max_entries`, and allocates
// only when constructed and in reserve(). Every BlockId is a valid key.
class BlockIndex {
 public:
  explicit BlockIndex(std::size_t max_entries) : table_(max_entries) {}

  // kNoSlot if the block is absent.
  Slot find(BlockId block) const { return table_.entry_or(place_of(block), {block, kNoSlot}).slot; }

  // The block must be absent, and the index below `max_entries`.
  void insert(BlockId block, Slot slot) { table_.insert(block, {block, slot}); }

  // Returns whether the block was present.
  bool erase(BlockId block) {
    const Table::Place place = place_of(block);
    if (place == Table::kNowhere) return false;
    table_.erase(block, place);
    return true;
  }

  std::size_t size() const { return table_.size(); }

  // Raises `max_entries`, keeping the contents. It never lowers it.
  void reserve(std::size_t max_entries) {
    if (max_entries <= table_.max_entries()) return;
    Table larger(max_entries);
    table_.for_each([&](const Entry& entry) { larger.insert(entry.block, entry); });
    table_ = std::move(larger);
  }

 private:
  struct [[gnu::packed]] Entry {
    BlockId block;
    Slot slot;
  };
  using Table = TagTable<Entry>;

  [[gnu::always_inline]] Table::Place place_of(BlockId block) const {
    return table_.find(block, [&](const Entry& entry) { return entry.block == block; });
  }

  Table table_;
};

}  // namespace blkcache
