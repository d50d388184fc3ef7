// What sets each policy apart.

#include <gtest/gtest.h>

#include <sstream>
#include <string>

#include "checked_cache.hpp"
#include "policies/registry.hpp"

namespace blkcache {
namespace {

using Blocks = std::vector<BlockId>;

class Scenario {
 public:
  Scenario(const std::string& policy, std::size_t capacity, const PolicyParams& params = {})
      : cache_([&](PolicySize size) { return make_policy(make_policy_spec(policy, params), size); },
               capacity) {}

  // "1 w2 c2" reads block 1, writes block 2 and cleans it. Returns the blocks that this evicted.
  Blocks play(const std::string& script) {
    const auto earlier = static_cast<std::ptrdiff_t>(cache_.victims().size());
    std::istringstream words(script);
    for (std::string word; words >> word;) {
      const BlockId block = std::stoull(word.substr(word.find_first_not_of("wc")));
      if (word[0] == 'c')
        cache_.clean(block);
      else
        access(block, word[0] == 'w' ? Op::Write : Op::Read);
    }
    return {cache_.victims().begin() + earlier, cache_.victims().end()};
  }

  // Reads `count` blocks from `first`, `passes` times over. Returns the hits of the last pass.
  std::size_t sweep(BlockId first, std::size_t count, int passes = 1, Op op = Op::Read) {
    std::size_t before = 0;
    for (int pass = 0; pass < passes; ++pass) {
      before = hits_;
      for (BlockId block = first; block < first + count; ++block) access(block, op);
    }
    return hits_ - before;
  }

  std::size_t hits() const { return hits_; }
  bool contains(BlockId block) const { return cache_.contains(block); }
  const Blocks& victims() const { return cache_.victims(); }
  double state(const std::string& name) { return cache_.policy().state().at(name); }

 private:
  void access(BlockId block, Op op) {
    if (cache_.contains(block)) ++hits_;
    cache_.access(block, op);
  }

  CheckedCache cache_;
  std::size_t hits_ = 0;
};

// Of a loop half again as large as the cache, the blocks that hit once the policy has settled.
std::size_t hits_on_oversized_loop(const std::string& policy) {
  return Scenario(policy, 100).sweep(0, 150, 60);
}

// Of 30 blocks in steady use, those still resident after a scan of five times the cache.
std::size_t survivors_of_scan(const std::string& policy) {
  Scenario cache(policy, 100);
  for (BlockId round = 0; round < 8; ++round) {
    cache.sweep(0, 30);
    cache.sweep(1000 + 30 * round, 30);
  }
  cache.sweep(5000, 500);
  return cache.sweep(0, 30);
}

TEST(Behaviour, FifoIgnoresHits) {
  EXPECT_EQ(Scenario("fifo", 2).play("1 2 1 3 4"), (Blocks{1, 2}));
}

TEST(Behaviour, LruEvictsInOrderOfLastUse) {
  EXPECT_EQ(Scenario("lru", 3).play("1 2 3 2 1 4 5 6"), (Blocks{3, 2, 1}));
}

TEST(Behaviour, LruLosesEverythingToLoopsAndScans) {
  EXPECT_EQ(hits_on_oversized_loop("lru"), 0);
  EXPECT_EQ(survivors_of_scan("lru"), 0);
}

TEST(Behaviour, ScanResistantPoliciesKeepTheWorkingSet) {
  for (const char* policy :
       {"lfu", "clock-pro", "2q", "linux2q", "arc", "car", "lirs", "sieve", "s3-fifo", "w-tinylfu"})
    EXPECT_EQ(survivors_of_scan(policy), 30) << policy;
}

TEST(Behaviour, LoopResistantPoliciesKeepMostOfWhatFits) {
  for (const char* policy : {"lirs", "clock-pro", "brrip", "drrip", "w-tinylfu"})
    EXPECT_GE(hits_on_oversized_loop(policy), 80) << policy;
}

TEST(Behaviour, LfuEvictsTheBlockLongestAtTheLowestCount) {
  EXPECT_EQ(Scenario("lfu", 3).play("1 1 1 2 3 3 2 4 5"), (Blocks{3, 4}));
}

TEST(Behaviour, ClockSparesOnceAndForgetsTheOrderOfHits) {
  EXPECT_EQ(Scenario("clock", 3).play("1 2 3 2 1 1 1 4 5 6"), (Blocks{3, 1, 2}));
}

TEST(Behaviour, GclockSparesABlockUpToKTimes) {
  const std::string script = "1 1 1 1 1 2 3 4 5 6 7";
  EXPECT_EQ(Scenario("gclock", 2).play(script), (Blocks{2, 3, 1, 4, 5}));
  EXPECT_EQ(Scenario("gclock", 2, {{"k", 3}}).play(script), (Blocks{2, 3, 4, 1, 5}));
}

TEST(Behaviour, ClockProMakesAFaultInItsTestPeriodHotAndAdapts) {
  Scenario cache("clock-pro", 4);
  EXPECT_EQ(cache.play("1 2 3 4 5"), Blocks{4});
  EXPECT_EQ(cache.state("cold_target"), 1);
  cache.play("4");
  EXPECT_EQ(cache.state("cold_target"), 2);
  cache.sweep(100, 20);
  EXPECT_TRUE(cache.contains(4));
  EXPECT_EQ(cache.state("cold_target"), 1);
}

TEST(Behaviour, TwoQPromotesOnAGhostHitButNotOnAHitInA1in) {
  Scenario cache("2q", 4);
  EXPECT_EQ(cache.play("1 1 1 2 3 4 5"), Blocks{1});
  cache.play("1");
  cache.sweep(100, 20);
  EXPECT_TRUE(cache.contains(1));
}

TEST(Behaviour, LinuxTwoQPromotesOnTheSecondHit) {
  Scenario cache("linux2q", 4);
  cache.play("1 1 2 2 2");
  cache.sweep(100, 20);
  EXPECT_FALSE(cache.contains(1));
  EXPECT_TRUE(cache.contains(2));
}

TEST(Behaviour, LinuxTwoQHoldsTheActiveListToItsRatio) {
  Scenario cache("linux2q", 8, {{"ratio", 1}});
  cache.sweep(0, 8, 3);
  EXPECT_EQ(cache.play("100"), Blocks{0});
  EXPECT_EQ(cache.state("active"), 4);
}

TEST(Behaviour, ArcMovesPByTheRatioOfTheGhostLists) {
  Scenario cache("arc", 4);
  EXPECT_EQ(cache.play("1 2 3 4 1 2 3 4 5 5 6 6 7 8"), (Blocks{1, 2, 3, 7}));
  cache.play("7");  // B1 holds 7, and B2 three blocks
  EXPECT_EQ(cache.state("p"), 3);
  cache.play("1");
  EXPECT_EQ(cache.state("p"), 2);
}

TEST(Behaviour, CarDefersPromotionUntilTheHandComesAndAdapts) {
  Scenario cache("car", 3);
  EXPECT_EQ(cache.play("1 2 3 2 1 4"), Blocks{3});
  EXPECT_EQ(cache.play("4 3"), Blocks{1});  // ARC would have 2 as the oldest of T2
  EXPECT_EQ(cache.state("p"), 1);
}

TEST(Behaviour, MqProtectsFrequentBlocksUntilTheyExpire) {
  Scenario cache("mq", 4, {{"lifetime", 5}});
  cache.play("1 1 1 1");
  cache.sweep(100, 35);
  EXPECT_TRUE(cache.contains(1));
  cache.sweep(200, 15);
  EXPECT_FALSE(cache.contains(1));
}

TEST(Behaviour, MqRestoresTheFrequencyOfAGhost) {
  EXPECT_EQ(Scenario("mq", 2, {{"lifetime", 50}}).play("1 2 3 1 4 5"), (Blocks{1, 2, 3, 4}));
}

TEST(Behaviour, LirsSwapsAnHirBlockInTheStackWithTheBottomLirBlock) {
  EXPECT_EQ(Scenario("lirs", 3).play("1 2 3 4 3 5 6"), (Blocks{3, 4, 1, 5}));
}

TEST(Behaviour, RripOutlastsLongerScansWithMoreBits) {
  for (const int bits : {2, 4}) {
    Scenario cache("rrip", 4, {{"bits", bits}});
    cache.play("1 1");
    cache.sweep(100, 6);
    EXPECT_TRUE(cache.contains(1));
    cache.sweep(200, 20);
    EXPECT_EQ(cache.contains(1), bits == 4);
  }
}

TEST(Behaviour, BrripGivesOneNewBlockInThirtyTwoALongerStay) {
  Scenario cache("brrip", 8);
  cache.sweep(1, 100);
  for (BlockId block = 1; block <= 90; ++block)
    EXPECT_EQ(cache.contains(block), block % 32 == 0) << block;
}

TEST(Behaviour, DrripChangesSidesWithTheWorkload) {
  Scenario cache("drrip", 256);
  cache.sweep(0, 400, 6);
  EXPECT_GT(cache.state("selector"), 0);
  for (BlockId phase = 1; phase <= 25; ++phase) cache.sweep(1000 * phase, 150, 2);
  EXPECT_LT(cache.state("selector"), 0);
}

TEST(Behaviour, RandomTwoNeverEvictsTheMostRecentBlock) {
  Scenario cache("random2", 3);
  for (BlockId block = 1; block <= 200; ++block) cache.play("0 " + std::to_string(block));
  EXPECT_EQ(cache.hits(), 199);
}

TEST(Behaviour, RandomTwoFollowsItsSeed) {
  const auto victims = [](double seed) {
    Scenario cache("random2", 10, {{"seed", seed}});
    cache.sweep(0, 100);
    return cache.victims();
  };
  EXPECT_EQ(victims(5), victims(5));
  EXPECT_NE(victims(5), victims(6));
}

TEST(Behaviour, LarcReproducesItsWorkedExample) {
  const std::string script = "3 2 1 0  1 5 3 4 3 1 0 4 0 3 6 1";
  Scenario larc("larc", 4, {{"ghost_min", 0.5}, {"ghost_max", 0.5}});
  EXPECT_EQ(larc.play(script), Blocks{2});
  EXPECT_EQ(larc.hits(), 8);
  Scenario lru("lru", 4);
  EXPECT_EQ(lru.play(script).size(), 6);
  EXPECT_EQ(lru.hits(), 6);
}

TEST(Behaviour, LarcLengthensItsFilterOnMissesAndShortensItOnHits) {
  Scenario cache("larc", 20);
  cache.sweep(0, 100, 1, Op::Write);
  EXPECT_EQ(cache.victims(), Blocks{});
  EXPECT_DOUBLE_EQ(cache.state("cr"), 18);
  cache.sweep(0, 20);
  EXPECT_DOUBLE_EQ(cache.state("cr"), 2);
}

TEST(Behaviour, CflruPrefersCleanBlocksOnlyWithinItsWindow) {
  EXPECT_EQ(Scenario("cflru", 4, {{"window", 0.5}}).play("w1 2 w3 4 5 6"), (Blocks{2, 1}));
}

TEST(Behaviour, CflruKeepsABlockInPlaceWhenItIsCleaned) {
  EXPECT_EQ(Scenario("cflru", 4, {{"window", 1}}).play("w1 w2 3 4 5 c2 6"), (Blocks{3, 2}));
}

TEST(Behaviour, LruWsrPassesOverADirtyBlockOncePerHit) {
  EXPECT_EQ(Scenario("lru-wsr", 2).play("w1 2 3 4"), (Blocks{2, 1}));
  EXPECT_EQ(Scenario("lru-wsr", 2).play("w1 2 3 1 4 5"), (Blocks{2, 3, 4}));
  EXPECT_EQ(Scenario("lru-wsr", 2).play("w1 2 c1 3"), Blocks{1});
}

TEST(Behaviour, ForKeepsWhatIsDearToReplace) {
  EXPECT_EQ(Scenario("for", 2).play("w1 2 3"), Blocks{2});
  EXPECT_EQ(Scenario("for", 2, {{"write_cost", 50}}).play("w1 2 3"), Blocks{1});
  EXPECT_EQ(Scenario("for", 2).play("1 w2 c2 3"), Blocks{2});
}

TEST(Behaviour, ForWeighsReuseDistanceAgainstRecency) {
  EXPECT_EQ(Scenario("for", 2).play("1 1 2 3"), Blocks{2});
  EXPECT_EQ(Scenario("for", 2, {{"alpha", 0}}).play("1 1 2 3"), Blocks{1});
}

TEST(Behaviour, FabEvictsTheFullestGroupWholeInAddressOrder) {
  EXPECT_EQ(Scenario("fab", 5).play("0 66 64 65 128 200"), (Blocks{64, 65, 66}));
  EXPECT_EQ(Scenario("fab", 4).play("0 1 64 65 0 200"), (Blocks{64, 65}));
}

TEST(Behaviour, SpatialClockSweepsUpwardsFromTheLastAddressVisited) {
  EXPECT_EQ(Scenario("spatialclock", 4).play("40 10 30 20 10 25 5 6 7 8"),
            (Blocks{20, 25, 30, 40, 5}));
}

TEST(Behaviour, MlClockEvictsADirtyBlockOnlyWhenItLooksDeadAndTheCleanOneDoesNot) {
  EXPECT_EQ(Scenario("ml-clock", 4).play("w1 w2 w3 4 5"), Blocks{4});
  EXPECT_EQ(Scenario("ml-clock", 3).play("w9 w7 1 1 1 1 1 2"), Blocks{7});
}

TEST(Behaviour, MlClockLearnsFromGhostsThatReturnOrExpire) {
  Scenario loop("ml-clock", 10);
  loop.sweep(0, 15, 3);
  EXPECT_GT(loop.state("distance_weight"), -1);

  Scenario burst("ml-clock", 10);
  burst.sweep(0, 1, 40);
  burst.sweep(100, 50);
  EXPECT_LT(burst.state("count_weight"), 1);
}

TEST(Behaviour, SieveLeavesSurvivorsBehindTheHand) {
  EXPECT_EQ(Scenario("sieve", 3).play("1 2 3 1 4 5 6 7"), (Blocks{2, 3, 4, 5}));
}

TEST(Behaviour, S3FifoPromotesAtItsThresholdOrFromTheGhost) {
  for (const int threshold : {1, 2}) {
    Scenario cache("s3-fifo", 10, {{"threshold", threshold}});
    cache.play("1 2 2 3 3 3 4");
    cache.sweep(100, 9);
    cache.play("1");
    cache.sweep(200, 50);
    EXPECT_TRUE(cache.contains(1));
    EXPECT_EQ(cache.contains(2), threshold == 1);
    EXPECT_TRUE(cache.contains(3));
    EXPECT_FALSE(cache.contains(4));
  }
}

TEST(Behaviour, WTinyLfuAdmitsOnlyABlockMoreFrequentThanTheVictim) {
  Scenario cache("w-tinylfu", 4);
  EXPECT_EQ(cache.play("1 2 3 4 5"), Blocks{4});
  EXPECT_EQ(cache.play("4 6"), (Blocks{5, 1}));
}

TEST(Behaviour, HitDensityKeepsPartOfALoopThatIsTooLarge) {
  EXPECT_GE(Scenario("hit-density", 100).sweep(0, 300, 6), 90);
}

TEST(Behaviour, HitDensityLearnsThatBlocksComeBackOnceAndNeverAgain) {
  // Each block is used a second time after 60 others, which fits only if it leaves then.
  const auto hits = [](const char* policy) {
    Scenario cache(policy, 100);
    std::size_t total = 0;
    for (BlockId block = 0; block < 3000; ++block) {
      cache.sweep(block + 60, 1);
      total += cache.sweep(block, 1);
    }
    return total;
  };
  EXPECT_EQ(hits("lru"), 0);
  EXPECT_GE(hits("hit-density"), 2500);
}

TEST(Behaviour, HitDensityTellsBlocksThatWereWrittenFromThoseThatWereRead) {
  // Only what was written is read again.
  Scenario cache("hit-density", 100);
  std::size_t hits = 0;
  for (BlockId round = 0; round < 40; ++round) {
    for (BlockId i = 0; i < 70; ++i) {
      cache.sweep(1000 * round + i, 1, 1, Op::Write);
      cache.sweep(1000 * round + 100 + 3 * i, 3);
    }
    hits = cache.sweep(1000 * round, 70);
  }
  EXPECT_GE(hits, 65);
}

}  // namespace
}  // namespace blkcache
