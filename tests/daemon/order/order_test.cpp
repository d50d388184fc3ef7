#include <gtest/gtest.h>

#include <random>
#include <set>

#include "daemon/order/write_meter.hpp"
#include "daemon/order/write_planner.hpp"

namespace blkcache {
namespace {

TEST(BlockSet, FindsTheSameRunsAsAPlainSet) {
  std::mt19937_64 random(1);
  BlockSet blocks;
  std::set<BlockId> model;
  for (int step = 0; step < 3000; ++step) {
    const bool inserts = random() % 2 == 0;
    for (BlockId block = random() % 600, end = block + random() % 90; block < end; ++block) {
      ASSERT_EQ(inserts ? blocks.insert(block) : blocks.erase(block),
                inserts ? model.insert(block).second : model.erase(block) == 1);
    }
    const BlockRange within{random() % 700, random() % 700};
    const std::uint64_t longest = 1 + random() % 200;
    BlockRange expected;
    if (const auto first = model.lower_bound(within.first);
        first != model.end() && *first < within.end) {
      expected = {*first, *first};
      while (model.contains(expected.end) && expected.end < within.end &&
             expected.size() < longest) {
        ++expected.end;
      }
    }
    ASSERT_EQ(blocks.first_run(within, longest), expected) << "step " << step;
    ASSERT_EQ(blocks.size(), model.size());
  }
}

TEST(WriteMeter, CountsJumpsAndEveryEraseBlockEntered) {
  WriteMeter meter;
  meter.record(0, 5, 10);
  meter.record(5, 20, 10);
  meter.record(27, 1, 10);
  meter.record(3, 1, 10);
  EXPECT_EQ(meter.nonsequential_writes, 3);
  EXPECT_EQ(meter.erase_block_switches, 4);
}

using Blocks = std::vector<BlockId>;

class Planner : public testing::Test {
 protected:
  void dirty(const Blocks& blocks) {
    for (const BlockId block : blocks) {
      planner.note_write(block);
      planner.add(block);
    }
  }

  void write(BlockRange plan, Blocks& written) {
    for (BlockRange run; !(run = planner.dirty().first_run(plan, 1)).empty();) {
      planner.remove(run.first);
      written.push_back(run.first);
    }
  }

  Blocks evict(const Blocks& victims) {
    for (const BlockId block : victims) planner.add_victim(block);
    Blocks written;
    while (planner.has_victims()) write(planner.plan_for_victims(), written);
    return written;
  }

  Blocks clean_in_background() {
    Blocks written;
    write(planner.plan_for_background(), written);
    return written;
  }

  WritePlanner planner{{WriteOrder::Cluster, 10}};
};

TEST_F(Planner, VictimTakesItsEraseBlockAlongInAscendingOrder) {
  dirty({9, 18, 11, 15, 20});
  EXPECT_EQ(evict({15}), (Blocks{11, 15, 18}));
}

TEST_F(Planner, EvictOrderWritesVictimsAlone) {
  planner.configure({WriteOrder::Evict, 10});
  dirty({11, 14, 15, 16});
  EXPECT_EQ(evict({15, 14}), (Blocks{14, 15}));
}

TEST_F(Planner, OpenEraseBlockIsFinishedOnceBeforeMovingOn) {
  dirty({15, 35});
  evict({15});
  dirty({12});
  planner.add_victim(35);
  Blocks written;
  write(planner.plan_for_victims(), written);
  dirty({13});
  write(planner.plan_for_victims(), written);
  EXPECT_EQ(written, (Blocks{12, 35}));
}

TEST_F(Planner, BackgroundSweepsUpward) {
  dirty({25, 5, 15, 6});
  EXPECT_EQ(clean_in_background(), (Blocks{5, 6}));
  dirty({1});
  EXPECT_EQ(clean_in_background(), Blocks{15});
  EXPECT_EQ(clean_in_background(), Blocks{25});
  EXPECT_EQ(clean_in_background(), Blocks{1});
}

TEST_F(Planner, BackgroundPassesOnceOverWhatIsBeingRewritten) {
  dirty({5, 15});
  EXPECT_EQ(clean_in_background(), Blocks{5});
  dirty({12, 25});
  planner.add(35);
  EXPECT_EQ(clean_in_background(), (Blocks{12, 15}));  // it was passed over on the first lap
  EXPECT_EQ(clean_in_background(), Blocks{35});
  dirty({26});
  EXPECT_EQ(clean_in_background(), (Blocks{25, 26}));
}

class PlannerByBenefit : public Planner {
 protected:
  PlannerByBenefit() { planner.configure({WriteOrder::Benefit, 10, DeviceModel::load("emmc2")}); }

  // Erase blocks far from the others, which are written and gone again.
  void pass_time(BlockId blocks) {
    for (BlockId block = 10'000; block < 10'000 + blocks; ++block) {
      dirty({block});
      planner.remove(block, false);
    }
  }
};

TEST_F(PlannerByBenefit, FullestEraseBlockGoesFirstAndWhole) {
  dirty({1, 12, 21, 14, 23, 16, 18});
  pass_time(100);
  EXPECT_EQ(clean_in_background(), (Blocks{12, 14, 16, 18}));
  EXPECT_EQ(clean_in_background(), (Blocks{21, 23}));
  EXPECT_EQ(clean_in_background(), Blocks{1});
  EXPECT_TRUE(planner.plan_for_background().empty());
}

TEST_F(PlannerByBenefit, OneThatIsStillBeingWrittenToWaitsForASmallerIdleOne) {
  dirty({1, 2, 3, 11, 12, 13, 25, 26});
  pass_time(1000);
  planner.note_write(1);
  EXPECT_EQ(clean_in_background(), (Blocks{11, 12, 13}));
  EXPECT_EQ(clean_in_background(), (Blocks{25, 26}));
}

TEST_F(PlannerByBenefit, HeldBlocksCountForMoreAndRewrittenOnesForLess) {
  dirty({1, 2, 11, 12, 21, 22});
  pass_time(1000);
  planner.note_rewritten(1);
  planner.set_held(21, true);
  planner.set_held(11, true);
  planner.set_held(11, false);
  EXPECT_EQ(clean_in_background(), (Blocks{21, 22}));
  EXPECT_EQ(clean_in_background(), (Blocks{11, 12}));
}

TEST_F(PlannerByBenefit, OpenEraseBlockGoesFirstSinceItCostsNoSwitch) {
  dirty({5});
  clean_in_background();
  dirty({11, 12, 13, 6});
  EXPECT_EQ(clean_in_background(), Blocks{6});
}

TEST_F(PlannerByBenefit, ItTakesOverWhatWasDirtyUnderOtherRules) {
  planner.configure({WriteOrder::Cluster, 10});
  dirty({1, 12, 25, 38});
  planner.configure({WriteOrder::Benefit, 30});
  EXPECT_EQ(clean_in_background(), (Blocks{1, 12, 25}));
}

}  // namespace
}  // namespace blkcache
