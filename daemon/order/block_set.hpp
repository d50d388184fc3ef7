#pragma once

#include <cstdint>
#include <map>
#include <memory_resource>

#include "daemon/order/block_range.hpp"

namespace blkcache {

// Blocks in address order. Memory and time follow the number of members, not their spread.
class BlockSet {
 public:
  std::uint64_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  // Each returns whether the set changed.
  bool insert(BlockId block);
  bool erase(BlockId block);

  // The lowest run of adjacent members in `within`, cut at `max_blocks`. Empty if there is none.
  BlockRange first_run(BlockRange within, std::uint64_t max_blocks) const;

 private:
  using Words = std::pmr::map<std::uint64_t, std::uint64_t>;
  static constexpr unsigned kWordBits = 64;

  bool is_in_recent_word(BlockId block) const {
    return recent_ != words_.end() && recent_->first == block / kWordBits;
  }

  std::pmr::unsynchronized_pool_resource nodes_;
  Words words_{&nodes_};                   // one bit a block; none is zero
  Words::iterator recent_ = words_.end();  // blocks come in runs, so this saves most searches
  std::uint64_t size_ = 0;
};

}  // namespace blkcache
