#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "policies/containers/hash.hpp"
#include "policies/types.hpp"

namespace blkcache {

// A fixed share of all block addresses, chosen by hash. A small cache that sees only those misses
// about as often as a large one that sees all (Waldspurger, Saemundsson, Ahmad and Park, 2017).
// Of two shares, the larger contains the smaller.
class AddressShare {
 public:
  AddressShare() = default;  // none
  // One in 64 costs little, but a shadow of under 1,024 entries is too rough to judge by, and one
  // of over 4,096 no better.
  static AddressShare for_capacity(std::size_t blocks) {
    const std::size_t entries = std::clamp<std::size_t>(blocks / 64, 1024, 4096);
    return AddressShare(kAll * std::min(blocks, entries) / blocks);
  }

  bool is_empty() const { return limit_ == 0; }
  double rate() const { return static_cast<double>(limit_) / kAll; }
  // Hashed twice, or the chosen blocks would crowd into one end of a shadow's own hash table.
  bool contains(BlockId block) const { return scatter(scatter(block) + 1) >> 32 < limit_; }

 private:
  static constexpr std::uint64_t kAll = std::uint64_t{1} << 32;
  explicit AddressShare(std::uint64_t limit) : limit_(limit) {}

  std::uint64_t limit_ = 0;
};

struct Sample {
  enum class Kind : std::uint8_t { Read, Write, Trim, Flush };

  Kind kind = Kind::Read;
  BlockId block = 0;
  std::uint64_t blocks = 1;  // more only for a trim
};

// Samples on their way to the shadows. Taking many at a time keeps a shadow in the processor's
// cache while it works, and a lock out of most accesses.
class SampleBatch {
 public:
  // Each returns whether the batch is now full, and must be used and cleared.
  bool add_access(AddressShare share, BlockId block, Op op) {
    ++accesses_;
    return share.contains(block) &&
           add({op == Op::Write ? Sample::Kind::Write : Sample::Kind::Read, block});
  }
  bool add_trim(BlockId first, std::uint64_t blocks) {
    return add({Sample::Kind::Trim, first, blocks});
  }
  bool add_flush() {
    const bool is_repeat = size_ > 0 && samples_[size_ - 1].kind == Sample::Kind::Flush;
    return !is_repeat && add({Sample::Kind::Flush});
  }

  void clear() { accesses_ = size_ = 0; }

  std::span<const Sample> samples() const { return {samples_.data(), size_}; }
  // Sampled or not.
  std::uint64_t accesses() const { return accesses_; }

 private:
  bool add(const Sample& sample) {
    samples_[size_++] = sample;
    return size_ == samples_.size();
  }

  std::array<Sample, 64> samples_;
  std::size_t size_ = 0;
  std::uint64_t accesses_ = 0;
};

}  // namespace blkcache
