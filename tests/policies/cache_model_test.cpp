#include "policies/cache_model.hpp"

#include <gtest/gtest.h>

#include <set>

#include "checked_cache.hpp"

namespace blkcache {
namespace {

using BlockList = std::vector<BlockId>;

BlockList copy_of(CacheModel::DirtyVictims victims) { return {victims.begin(), victims.end()}; }

void write_all(CacheModel& cache, const BlockList& blocks) {
  for (const BlockId block : blocks) cache.access(block, Op::Write);
}

TEST(CacheModel, ReportsAndCountsHitsMissesAndDirtyVictims) {
  CacheModel cache(make_policy_spec("lru"), 2);
  EXPECT_TRUE(cache.access(1, Op::Read).admitted);
  EXPECT_TRUE(cache.access(1, Op::Write).hit);
  EXPECT_FALSE(cache.access(2, Op::Read).hit);
  EXPECT_EQ(copy_of(cache.access(3, Op::Write).dirty_victims), BlockList{1});
  EXPECT_EQ(copy_of(cache.access(4, Op::Read).dirty_victims), BlockList{});

  const CacheModel::Counters& counters = cache.counters();
  EXPECT_EQ(counters.read_hits, 0);
  EXPECT_EQ(counters.write_hits, 1);
  EXPECT_EQ(counters.read_misses, 3);
  EXPECT_EQ(counters.write_misses, 1);
  EXPECT_EQ(counters.admissions, 4);
  EXPECT_EQ(counters.evictions, 2);
  EXPECT_EQ(counters.dirty_evictions, 1);
}

TEST(CacheModel, LetsARefusedWriteBypassTheCache) {
  CacheModel cache(make_policy_spec("larc"), 1);
  cache.access(1, Op::Read);
  EXPECT_FALSE(cache.access(2, Op::Write).admitted);
  EXPECT_FALSE(cache.contains(2));
  EXPECT_EQ(cache.dirty_count(), 0);
}

TEST(CacheModel, ReportsEveryDirtyCompanion) {
  CacheModel cache(make_policy_spec("fab"), 3);
  write_all(cache, {3, 1});
  cache.access(2, Op::Read);
  EXPECT_EQ(copy_of(cache.access(500, Op::Read).dirty_victims), (BlockList{1, 3}));
  EXPECT_EQ(cache.size(), 1);
}

TEST(CacheModel, ListsDirtyBlocksByAddressUntilTheyAreCleaned) {
  CacheModel cache(make_policy_spec("lru"), 8);
  write_all(cache, {7, 3, 5, 7});
  EXPECT_EQ(cache.dirty_blocks(), (BlockList{3, 5, 7}));
  EXPECT_TRUE(cache.clean(7));
  EXPECT_FALSE(cache.clean(7));
  EXPECT_FALSE(cache.is_dirty(7));
  EXPECT_TRUE(cache.contains(7));
  EXPECT_EQ(cache.dirty_count(), 2);
}

TEST(CacheModel, TrimsShortAndVastRangesWithoutWriting) {
  CacheModel cache(make_policy_spec("arc"), 8);
  write_all(cache, {0, 1, 2, 3, 1000, 1ULL << 60});
  cache.remove_range(1, 2);
  EXPECT_EQ(cache.dirty_blocks(), (BlockList{0, 3, 1000, 1ULL << 60}));
  cache.remove_range(3, (1ULL << 60) - 3);
  EXPECT_EQ(cache.dirty_blocks(), (BlockList{0, 1ULL << 60}));
  EXPECT_EQ(cache.size(), 2);
  EXPECT_EQ(cache.counters().evictions, 0);
}

TEST(CacheModel, LfuWithAWindowKeepsNewBlocksAmongOldFavourites) {
  for (const double window : {0.0, 0.3}) {
    CacheModel cache(make_policy_spec("lfu", {{"window", window}}), 10);
    for (BlockId i = 0; i < 20; ++i) cache.access(i % 10, Op::Read);
    for (BlockId block = 100; block < 110; ++block) cache.access(block, Op::Read);
    EXPECT_EQ(cache.contains(107), window > 0);
    EXPECT_TRUE(cache.contains(9));
  }
}

TEST(CacheModel, CleansEverythingAtOnce) {
  CacheModel cache(make_policy_spec("lru"), 200);
  for (BlockId block = 0; block < 200; ++block) cache.access(block, Op::Write);
  cache.clean_all();
  EXPECT_EQ(cache.dirty_blocks(), BlockList{});
  EXPECT_EQ(cache.size(), 200);
}

TEST(CacheModel, SwitchingPolicyKeepsBlocksDirtAndOrder) {
  CacheModel cache(make_policy_spec("lru"), 3);
  write_all(cache, {1, 2, 3, 1});
  EXPECT_THROW(cache.switch_policy(make_simulated_policy_spec("opt")), PolicyError);
  cache.switch_policy(make_policy_spec("fifo"));
  EXPECT_EQ(cache.counters().evictions, 0);
  EXPECT_EQ(copy_of(cache.access(4, Op::Read).dirty_victims), BlockList{2});
  EXPECT_EQ(copy_of(cache.access(5, Op::Read).dirty_victims), BlockList{3});
}

TEST(CacheModel, AgreesWithThePlainModelThroughEveryPolicyInTurn) {
  constexpr std::size_t kCapacity = 30;
  const auto factory = [](const PolicySpec& spec) {
    return [spec](PolicySize size) { return make_policy(spec, size); };
  };
  CacheModel cache(make_policy_spec("lru"), kCapacity);
  CheckedCache plain(factory(make_policy_spec("lru")), kCapacity);
  RandomBlocks blocks(kCapacity, 1);
  for (const PolicyDescription& policy : policy_descriptions()) {
    if (policy.simulator_only) continue;
    cache.switch_policy(make_policy_spec(policy.name));
    plain.hand_over(factory(make_policy_spec(policy.name)));
    for (int step = 0; step < 400; ++step) {
      const BlockId block = blocks.next();
      const Op op = step % 3 == 0 ? Op::Write : Op::Read;
      ASSERT_EQ(cache.access(block, op).hit, plain.contains(block)) << policy.name;
      plain.access(block, op);
    }
  }
}

TEST(CacheModel, HoldingDirtyBlocksLosesNoneUnderAnyPolicy) {
  constexpr std::size_t kCapacity = 30;
  CacheModel cache(make_policy_spec("lru"), kCapacity);
  cache.hold_dirty_blocks();
  RandomBlocks blocks(kCapacity, 1);
  std::set<BlockId> dirty;
  for (const PolicyDescription& policy : policy_descriptions()) {
    if (policy.simulator_only) continue;
    cache.switch_policy(make_policy_spec(policy.name));
    for (int step = 0; step < 600; ++step) {
      const BlockId block = blocks.next();
      const Op op = step % 3 == 0 ? Op::Write : Op::Read;
      if (op == Op::Write && cache.lacks_room_for(block)) {
        while (dirty.size() > kCapacity / 2) cache.clean(dirty.extract(dirty.begin()).value());
      }
      const CacheModel::Outcome outcome = cache.access(block, op);
      if (op == Op::Write && (outcome.hit || outcome.admitted)) dirty.insert(block);
      ASSERT_EQ(cache.dirty_blocks(), BlockList(dirty.begin(), dirty.end())) << policy.name;
      ASSERT_LE(cache.size(), kCapacity);
    }
  }
  EXPECT_GT(cache.counters().evictions, 1000);
}

}  // namespace
}  // namespace blkcache
