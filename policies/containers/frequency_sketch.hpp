#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "policies/containers/hash.hpp"
#include "policies/types.hpp"

namespace blkcache {

// A count-min sketch of how often blocks were accessed lately, in 8 bytes for each block of the
// cache. A block has four 4-bit counters, all in one cache line, and its estimate is the least.
class FrequencySketch {
 public:
  // All counts are halved every 10 x `capacity` accesses.
  explicit FrequencySketch(std::size_t capacity)
      : capacity_(capacity), lines_(capacity / kWordsPerLine + 1) {}

  std::size_t capacity() const { return capacity_; }

  unsigned estimate(BlockId block) const {
    const std::uint64_t hash = scatter(block);
    const Line& line = lines_[static_cast<std::size_t>(scale_hash(hash, lines_.size()))];
    std::uint64_t least = kMaxCount;
    for (unsigned row = 0; row < kRows; ++row) {
      const auto [word, shift] = counter_of(hash, row);
      least = std::min(least, line.words[word] >> shift & kMaxCount);
    }
    return static_cast<unsigned>(least);
  }

  void count(BlockId block) {
    const std::uint64_t hash = scatter(block);
    Line& line = lines_[static_cast<std::size_t>(scale_hash(hash, lines_.size()))];
    for (unsigned row = 0; row < kRows; ++row) {
      const auto [word, shift] = counter_of(hash, row);
      const bool has_room = (line.words[word] >> shift & kMaxCount) != kMaxCount;
      line.words[word] += static_cast<std::uint64_t>(has_room) << shift;
    }
    if (++accesses_ == 10 * capacity_) halve();
  }

 private:
  static constexpr unsigned kRows = 4;
  static constexpr unsigned kWordsPerLine = 2 * kRows;
  static constexpr std::uint64_t kMaxCount = 15;

  struct alignas(64) Line {
    std::array<std::uint64_t, kWordsPerLine> words{};
  };
  struct Counter {
    unsigned word;
    unsigned shift;
  };

  // Five bits of the hash choose among a row's 32 counters. The line took the bits above these.
  static Counter counter_of(std::uint64_t hash, unsigned row) {
    const auto choice = static_cast<unsigned>(hash >> (12 + 5 * row)) % 32;
    return {2 * row + choice / 16, choice % 16 * 4};
  }

  void halve() {
    accesses_ = 0;
    for (Line& line : lines_)
      for (std::uint64_t& word : line.words) word = word >> 1 & 0x7777777777777777;
  }

  std::size_t capacity_;
  std::size_t accesses_ = 0;
  std::vector<Line> lines_;
};

}  // namespace blkcache
