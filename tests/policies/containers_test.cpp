#include <gtest/gtest.h>

#include <map>
#include <random>
#include <set>

#include "allocation_counter.hpp"
#include "policies/containers/block_index.hpp"
#include "policies/containers/frequency_sketch.hpp"
#include "policies/containers/ghost_list.hpp"
#include "policies/containers/slot_heap.hpp"
#include "policies/containers/slot_set.hpp"
#include "policies/next_uses.hpp"

namespace blkcache {
namespace {

// Keeps an index at its limit while blocks come and go, and compares it with a map.
void expect_index_follows_map(const std::vector<BlockId>& blocks, std::size_t max_entries) {
  BlockIndex index(max_entries);
  std::map<BlockId, Slot> expected;
  std::mt19937 random(max_entries);
  for (Slot step = 0; step < 10'000; ++step) {
    const BlockId block = blocks[random() % blocks.size()];
    const bool present = expected.contains(block);
    ASSERT_EQ(index.find(block), present ? expected[block] : kNoSlot);
    if (!present && expected.size() < max_entries) {
      index.insert(block, expected[block] = step);
    } else if (expected.size() == max_entries) {
      ASSERT_EQ(index.erase(block), expected.erase(block) == 1);
    }
    ASSERT_EQ(index.size(), expected.size());
  }
}

TEST(BlockIndex, FollowsAMapUnderChurn) {
  for (const std::size_t max_entries : {1, 23, 500}) {
    std::vector<BlockId> blocks{0, ~BlockId{0}};
    for (BlockId i = 1; i < 2 * max_entries; ++i) blocks.push_back(i << (i % 3 * 20));
    expect_index_follows_map(blocks, max_entries);
  }
}

TEST(BlockIndex, FollowsAMapWhenEveryBlockHashesToTheLastBucket) {
  for (const std::size_t max_entries : {40, 400}) {
    std::vector<BlockId> blocks;
    for (BlockId block = 0; blocks.size() < max_entries + 50; ++block)
      if (scale_hash(scatter(block), 64) == 63) blocks.push_back(block);
    expect_index_follows_map(blocks, max_entries);
  }
}

TEST(BlockIndex, AllocatesOnlyToReserveAndKeepsItsEntries) {
  BlockIndex index(100);
  const std::size_t before = allocations_so_far();
  for (Slot slot = 0; slot < 100; ++slot) index.insert(slot, slot);
  EXPECT_EQ(allocations_so_far(), before);
  index.reserve(1000);
  for (Slot slot = 100; slot < 1000; ++slot) index.insert(slot, slot);
  const BlockIndex moved = std::move(index);
  for (Slot slot = 0; slot < 1000; ++slot) ASSERT_EQ(moved.find(slot), slot);
}

TEST(Scatter, SpreadsEveryPowerOfTwoStrideEvenly) {
  for (int shift = 0; shift <= 40; ++shift) {
    std::vector<int> loads(32);
    for (BlockId i = 0; i < 3200; ++i) ++loads[scale_hash(scatter(i << shift), loads.size())];
    EXPECT_LT(std::ranges::max(loads), 150) << "stride 2^" << shift;
  }
}

TEST(GhostList, ForgetsTheOldestAndKeepsNotesThroughAChangeOfLimit) {
  GhostList<int> ghosts;
  ghosts.set_limit(3);
  for (const int block : {1, 2, 3, 4}) ghosts.push(block, 10 * block);
  EXPECT_FALSE(ghosts.contains(1));
  ghosts.set_limit(2);
  EXPECT_EQ(ghosts.take(2), std::nullopt);
  EXPECT_EQ(ghosts.oldest_note(), 30);
  EXPECT_EQ(ghosts.take(4), 40);
  EXPECT_EQ(ghosts.size(), 1);
}

TEST(SlotHeap, FollowsASortedSetUnderChurn) {
  constexpr Slot kSlots = 100;
  SlotHeap heap;
  heap.resize(kSlots, kSlots);
  std::set<std::uint64_t> keys;  // a key's remainder is its slot
  std::vector<std::uint64_t> key_of(kSlots);
  std::mt19937 random(kSlots);
  for (int step = 0; step < 10'000; ++step) {
    const std::uint64_t key = random();
    const auto slot = static_cast<Slot>(key % kSlots);
    const bool present = heap.contains(slot);
    if (present) keys.erase(key_of[slot]);
    if (present && step % 3 == 0 && heap.size() > 1) {
      heap.remove(slot);
    } else {
      present ? heap.update(slot, key) : heap.push(slot, key);
      keys.insert(key_of[slot] = key);
    }
    ASSERT_EQ(heap.first(), *keys.begin() % kSlots);
  }
}

TEST(SlotHeap, PassesManyMarkedSlotsAsItWouldOneByOne) {
  for (const Slot slots : {1, 2, 3, 5, 6, 100}) {
    std::mt19937 random(slots);
    SlotHeap fast;
    SlotHeap slow;
    for (SlotHeap* heap : {&fast, &slow}) {
      heap->resize(slots, slots);
      for (Slot slot = 0; slot < slots; ++slot) heap->push(slot, slot * 37 % 101);
    }
    SlotArray<bool> fast_marks(slots);
    SlotArray<bool> slow_marks(slots);
    for (int round = 0; round < 200; ++round) {
      for (Slot slot = 0; slot < slots; ++slot) {
        fast_marks[slot] = slow_marks[slot] = random() % (slots + 1) != 0;
      }
      fast.pass_marked([&](Slot slot) -> bool& { return fast_marks[slot]; });
      while (slow_marks[slow.first()]) slow_marks[slow.pass_first()] = false;
      for (Slot slot = 0; slot < slots; ++slot) {
        ASSERT_EQ(fast_marks[slot], slow_marks[slot]);
        ASSERT_EQ(fast.pass_first(), slow.pass_first());
      }
    }
  }
}

TEST(SlotSet, ListsItsMembersAcrossBothLevels) {
  SlotSet set;
  set.resize(10'000);
  for (const Slot slot : {9999, 0, 63, 64, 64, 4095, 4096}) set.insert_if(true, slot);
  set.insert_if(false, 5);
  EXPECT_TRUE(set.erase(63));
  EXPECT_TRUE(set.erase(4095));
  EXPECT_FALSE(set.erase(1));
  std::vector<Slot> members;
  set.for_each([&](Slot slot) { members.push_back(slot); });
  EXPECT_EQ(members, (std::vector<Slot>{0, 64, 4096, 9999}));
  EXPECT_EQ(set.size(), 4);
}

TEST(FrequencySketch, SaturatesAtFifteenAndHalvesEveryTenAccessesPerBlock) {
  FrequencySketch sketch(10);
  for (int i = 0; i < 6; ++i) sketch.count(1);
  for (int i = 0; i < 93; ++i) sketch.count(2);
  EXPECT_EQ(sketch.estimate(1), 6);
  EXPECT_EQ(sketch.estimate(2), 15);
  EXPECT_EQ(sketch.estimate(3), 0);
  sketch.count(2);
  EXPECT_EQ(sketch.estimate(1), 3);
  EXPECT_EQ(sketch.estimate(2), 7);
}

TEST(NextUses, PointsEachAccessToTheNextOneOfItsBlock) {
  NextUses uses;
  for (BlockId i = 0; i < 6000; ++i) uses.append(i % 3000);
  for (std::size_t i = 0; i < 6000; ++i)
    ASSERT_EQ(uses.after(i), i < 3000 ? i + 3000 : NextUses::kNever);
}

}  // namespace
}  // namespace blkcache
