#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "policies/containers/slot_array.hpp"

namespace blkcache {

// A set of slots at one bit each. Changing it takes no branch, so it is cheap even when the changes
// follow no pattern. A second level of bits lets for_each() skip 4096 absent slots at a time.
class SlotSet {
 public:
  std::size_t size() const { return size_; }
  bool contains(Slot slot) const { return (words_[slot / kBits] >> slot % kBits & 1) != 0; }

  void insert_if(bool condition, Slot slot) {
    const auto added = static_cast<Word>(condition) & static_cast<Word>(!contains(slot));
    const Slot word = slot / kBits;
    words_[word] |= added << slot % kBits;
    used_words_[word / kBits] |= added << word % kBits;
    size_ += static_cast<std::size_t>(added);
  }

  // Returns whether the slot was in the set.
  bool erase(Slot slot) {
    const auto removed = static_cast<Word>(contains(slot));
    const Slot word = slot / kBits;
    words_[word] ^= removed << slot % kBits;
    used_words_[word / kBits] &= ~(static_cast<Word>(words_[word] == 0) << word % kBits);
    size_ -= static_cast<std::size_t>(removed);
    return removed != 0;
  }

  // `visit` may erase the slot that it is given.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (Slot group = 0; group < used_words_.size(); ++group) {
      for_each_bit(used_words_, group, [&](Slot word) { for_each_bit(words_, word, visit); });
    }
  }

  // The slots in the set must fit.
  void resize(std::size_t slots) {
    words_.resize(slots / kBits + 1);
    used_words_.resize(words_.size() / kBits + 1);
  }

 private:
  using Word = std::uint64_t;
  static constexpr Slot kBits = 64;

  template <typename Visit>
  static void for_each_bit(const SlotArray<Word>& words, Slot word, const Visit& visit) {
    for (Word bits = words[word]; bits != 0; bits &= bits - 1)
      visit(word * kBits + static_cast<Slot>(std::countr_zero(bits)));
  }

  SlotArray<Word> words_;
  SlotArray<Word> used_words_;
  std::size_t size_ = 0;
};

}  // namespace blkcache
