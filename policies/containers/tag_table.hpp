#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <algorithm>
#include <array>
#include <bit>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

#include "policies/containers/hash.hpp"
#include "policies/containers/slot_array.hpp"

namespace blkcache {

// The open-addressing hash table under BlockIndex, BlockNumbers and the daemon's frames.
//
// Entries lie in buckets of 12, each with a one-byte tag cut from its hash. One comparison checks
// all the tags of a bucket, and a bucket of slot numbers is exactly one cache line. A bucket
// counts the entries that found it full and went on to the next; a search stops where that count
// is zero. Erasing undoes the counts, so there are no tombstones and entries never move.
template <typename Entry>
class TagTable {
 public:
  // Where an entry lies. It stays there until it is erased.
  using Place = std::uint32_t;
  static constexpr Place kNowhere = UINT32_MAX;

  explicit TagTable(std::size_t max_entries) : max_entries_(max_entries) {
    if (max_entries > kMostEntries) throw std::length_error("too many blocks for one hash table");
    buckets_.resize(max_entries / kMeanLoad + 1);
  }

  std::size_t size() const { return size_; }
  std::size_t max_entries() const { return max_entries_; }

  const Entry& operator[](Place place) const {
    return buckets_[bucket_of(place)].entries[lane_of(place)];
  }
  Entry entry_or(Place place, Entry absent) const {
    return place == kNowhere ? absent : (*this)[place];
  }

  // Starts to load what find() will most likely read.
  void prefetch(BlockId block) const { buckets_.prefetch(home_of(block).bucket); }

  // The place of an entry stored under `block` that satisfies `matches`, or kNowhere.
  template <typename Predicate>
  [[gnu::always_inline]] Place find(BlockId block, Predicate matches) const {
    const auto [home, tag] = home_of(block);
    BucketId bucket = home;
    do {
      for (unsigned lanes = buckets_[bucket].lanes_with(tag); lanes != 0; lanes &= lanes - 1) {
        const Place place = first_place(bucket, lanes);
        if (matches((*this)[place])) [[likely]]
          return place;
      }
      if (buckets_[bucket].overflows == 0) [[likely]]
        break;
      bucket = next(bucket);
    } while (bucket != home);
    return kNowhere;
  }

  // Nearly always what find() would give, without waiting to check it.
  Place guess(BlockId block) const {
    return find(block, [](const Entry& /*entry*/) { return true; });
  }

  [[gnu::always_inline]] Place insert(BlockId block, Entry entry) {
    assert(size_ < max_entries_);
    auto [bucket, tag] = home_of(block);
    unsigned free_lanes = 0;
    while ((free_lanes = buckets_[bucket].lanes_with(Tag::Free)) == 0) {
      ++buckets_[bucket].overflows;
      bucket = next(bucket);
    }
    const Place place = first_place(bucket, free_lanes);
    buckets_[bucket].tags[lane_of(place)] = tag;
    buckets_[bucket].entries[lane_of(place)] = entry;
    ++size_;
    return place;
  }

  // Erases the entry at `place`, which is stored under `block`.
  [[gnu::always_inline]] void erase(BlockId block, Place place) {
    Tag& tag = buckets_[bucket_of(place)].tags[lane_of(place)];
    const Home home = home_of(block);
    assert(tag == home.tag);
    tag = Tag::Free;
    for (BucketId passed = home.bucket; passed != bucket_of(place); passed = next(passed))
      --buckets_[passed].overflows;
    --size_;
  }

  template <typename Visit>
  void for_each(Visit visit) const {
    for (BucketId bucket = 0; bucket < buckets_.size(); ++bucket) {
      for (unsigned lane = 0; lane < kLanes; ++lane)
        if (buckets_[bucket].tags[lane] != Tag::Free) visit(buckets_[bucket].entries[lane]);
    }
  }

 private:
  using BucketId = std::uint32_t;
  static constexpr unsigned kLanes = 12;
  static constexpr std::size_t kMeanLoad = 7;  // of a bucket, when the table is full
  static constexpr std::size_t kMostEntries = std::size_t{kNowhere} / 16 * kMeanLoad;

  enum class Tag : std::uint8_t { Free = 0 };

  struct alignas(sizeof(Entry) == sizeof(Slot) ? 64 : 16) Bucket {
    std::array<Tag, kLanes> tags{};
    std::uint32_t overflows = 0;
    std::array<Entry, kLanes> entries{};

    // Bit i is set if lane i has this tag.
    unsigned lanes_with(Tag tag) const {
#ifdef __SSE2__
      const __m128i equal = _mm_cmpeq_epi8(_mm_load_si128(reinterpret_cast<const __m128i*>(this)),
                                           _mm_set1_epi8(static_cast<char>(tag)));
      return static_cast<unsigned>(_mm_movemask_epi8(equal)) & ((1U << kLanes) - 1);
#else
      unsigned lanes = 0;
      for (std::size_t lane = 0; lane < kLanes; ++lane)
        lanes |= static_cast<unsigned>(tags[lane] == tag) << lane;
      return lanes;
#endif
    }
  };

  struct Home {
    BucketId bucket;
    Tag tag;
  };

  // A place is 16 x bucket + lane.
  static BucketId bucket_of(Place place) { return place / 16; }
  static unsigned lane_of(Place place) { return place % 16; }
  static Place first_place(BucketId bucket, unsigned lanes) {
    return 16 * bucket + static_cast<unsigned>(std::countr_zero(lanes));
  }

  Home home_of(BlockId block) const {
    const std::uint64_t hash = scatter(block);
    const auto tag = std::max<std::uint8_t>(static_cast<std::uint8_t>(hash >> 24), 1);
    return {static_cast<BucketId>(scale_hash(hash, buckets_.size())), Tag{tag}};
  }

  BucketId next(BucketId bucket) const { return bucket + 1 == buckets_.size() ? 0 : bucket + 1; }

  std::size_t max_entries_;
  std::size_t size_ = 0;
  SlotArray<Bucket> buckets_;
};

}  // namespace blkcache
