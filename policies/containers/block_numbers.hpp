#pragma once

#include <cstddef>
#include <utility>

#include "policies/containers/slot_array.hpp"
#include "policies/containers/tag_table.hpp"

namespace blkcache {

// Lends each block a small number, below capacity(), by which SlotLists and SlotArrays can hold it.
// It finds either from the other, in 21 bytes a block.
class BlockNumbers {
 public:
  explicit BlockNumbers(std::size_t capacity = 0) { reserve(capacity); }

  std::size_t size() const { return table_.size(); }
  std::size_t capacity() const { return table_.max_entries(); }
  BlockId block(Slot number) const { return holders_[number].block; }
  void prefetch(Slot number) const { holders_.prefetch(number); }
  // Hints, as TagTable's.
  void prefetch_index(BlockId block) const { table_.prefetch(block); }
  Slot guess(BlockId block) const { return table_.entry_or(table_.guess(block), kNoSlot); }

  // kNoSlot if the block has no number.
  [[gnu::always_inline]] Slot find(BlockId wanted) const {
    const auto is_wanted = [&](Slot number) { return block(number) == wanted; };
    return table_.entry_or(table_.find(wanted, is_wanted), kNoSlot);
  }

  // A block that is added twice has two numbers, and find() gives either.
  [[gnu::always_inline]] Slot add(BlockId block) {
    const Slot number = first_free_;
    first_free_ = holders_[number].place;
    holders_[number] = {block, table_.insert(block, number)};
    return number;
  }

  [[gnu::always_inline]] void remove(Slot number) {
    table_.erase(holders_[number].block, holders_[number].place);
    release(number);
  }

  // Raises the capacity; blocks keep their numbers.
  void reserve(std::size_t new_capacity) {
    const std::size_t old_capacity = capacity();
    if (new_capacity <= old_capacity) return;
    Table larger(new_capacity);
    holders_.resize(new_capacity);
    table_.for_each(
        [&](Slot number) { holders_[number].place = larger.insert(block(number), number); });
    table_ = std::move(larger);
    for (std::size_t i = new_capacity; i > old_capacity; --i) release(static_cast<Slot>(i - 1));
  }

  // `visit` may remove the block that it is given.
  template <typename Visit>
  void for_each_block(Visit visit) const {
    table_.for_each([&](Slot number) { visit(block(number)); });
  }

 private:
  using Table = TagTable<Slot>;

  struct [[gnu::packed]] Holder {
    BlockId block;
    Table::Place place;  // for a free number, the next free number
  };

  void release(Slot number) {
    holders_[number].place = first_free_;
    first_free_ = number;
  }

  Table table_{0};
  SlotArray<Holder> holders_;
  Slot first_free_ = kNoSlot;
};

}  // namespace blkcache
