#include "daemon/order/block_set.hpp"

#include <bit>

namespace blkcache {

bool BlockSet::insert(BlockId block) {
  const std::uint64_t bit = std::uint64_t{1} << block % kWordBits;
  if (!is_in_recent_word(block)) recent_ = words_.try_emplace(block / kWordBits).first;
  std::uint64_t& word = recent_->second;
  if ((word & bit) != 0) return false;
  word |= bit;
  ++size_;
  return true;
}

bool BlockSet::erase(BlockId block) {
  const std::uint64_t bit = std::uint64_t{1} << block % kWordBits;
  if (!is_in_recent_word(block)) recent_ = words_.find(block / kWordBits);
  if (recent_ == words_.end() || (recent_->second & bit) == 0) return false;
  recent_->second &= ~bit;
  if (recent_->second == 0) recent_ = words_.erase(recent_);
  --size_;
  return true;
}

BlockRange BlockSet::first_run(BlockRange within, std::uint64_t max_blocks) const {
  const auto bits_from = [](const auto& word, BlockId block) {
    return word->second >> block % kWordBits;
  };
  BlockId first = within.first;
  auto word = words_.lower_bound(first / kWordBits);
  if (word != words_.end() && word->first == first / kWordBits && bits_from(word, first) == 0) {
    ++word;
  }
  if (word == words_.end()) return {};
  first = std::max(first, word->first * kWordBits);
  first += std::countr_zero(bits_from(word, first));
  if (first >= within.end) return {};

  const BlockId limit = BlockRange{first, within.end}.prefix(max_blocks).end;
  BlockId end = first;
  do {
    end += std::countr_one(bits_from(word, end));
    ++word;
  } while (end < limit && word != words_.end() && word->first * kWordBits == end);
  return {first, std::min(end, limit)};
}

}  // namespace blkcache
