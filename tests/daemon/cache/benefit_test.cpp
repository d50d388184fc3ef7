// The write order under which no dirty block is evicted.

#include "tests/daemon/cache/cache_fixture.hpp"

namespace blkcache::fake {
namespace {

class Benefit : public CacheFixture {
 protected:
  Benefit() {
    settings.writeback.order = WriteOrder::Benefit;
    settings.writeback.erase_block_bytes = 8 * kBlock;
  }

  // Leaves blocks 0, 8, 9 and 10 held.
  void dirty_some_and_read_past_them() {
    start();
    write(0, 'a');
    write(8, 'b', 3);
    read(32, 2 * kCapacity);
  }
};

TEST_F(Benefit, ReadsEvictOnlyCleanBlocksAndAHeldOneIsStillAHit) {
  dirty_some_and_read_past_them();
  EXPECT_TRUE(store().history(IoKind::Write).empty());
  EXPECT_EQ(stats().cache.used_blocks, kCapacity);
  EXPECT_EQ(seen(8, 3), "bbb");
  EXPECT_EQ(stats().cache.read_hits, 3);
}

TEST_F(Benefit, AHeldBlockIsTheFirstToGoOnceWrittenUnlessItWasUsedAgain) {
  dirty_some_and_read_past_them();
  read(0);
  EXPECT_TRUE(flush().succeeded());
  read(48, 3);
  const std::uint64_t misses = stats().cache.read_misses;
  read(44, 7);
  read(0);
  EXPECT_EQ(stats().cache.read_misses, misses);
}

TEST_F(Benefit, HeldBlocksAreWrittenAgainAfterAFailedSync) {
  dirty_some_and_read_past_them();
  fail(IoKind::Sync);
  EXPECT_FALSE(flush().succeeded());
  mend();
  EXPECT_TRUE(flush().succeeded());
  EXPECT_EQ(stable(0) + stable(8, 3), "abbb");
}

TEST_F(Benefit, ALongRowOfDirtyVictimsIsHeldInStepsAndTheWriterStillGetsRoom) {
  constexpr std::uint64_t kBlocks = 3000;
  settings.workers = 1;
  settings.cache.size_bytes = kBlocks * kBlock;
  start(kBlocks + 8);
  write(0, 'a', kBlocks - 1);
  read(kBlocks);
  EXPECT_EQ(seen(kBlocks + 1), ".");
  EXPECT_EQ(stats().cache.evictions, 0);
  EXPECT_TRUE(write(kBlocks + 2, 'b').succeeded());
  EXPECT_EQ(stats().cache.dirty_blocks, kBlocks);
  EXPECT_EQ(stats().cache.write_misses, kBlocks);
  EXPECT_TRUE(store().history(IoKind::Write).empty());
}

TEST_F(Benefit, AWriterInAnAllDirtyCacheGetsTheFullestEraseBlockCleanedNotTheOldest) {
  start();
  write(0, 'a');
  write(8, 'b', 6);
  write(16, 'c');
  EXPECT_TRUE(write(24, 'd').succeeded());
  const Records writes = store().history(IoKind::Write);
  ASSERT_EQ(writes.size(), 1);
  EXPECT_EQ(writes[0].offset, 8 * kBlock);
  EXPECT_EQ(writes[0].length, 6 * kBlock);
}

TEST_F(Benefit, AReadPassesAnAllDirtyCacheByWithoutWaiting) {
  start();
  write(0, 'a', kCapacity);
  stall(IoKind::Write);
  EXPECT_EQ(seen(40), ".");
  EXPECT_TRUE(store().history(IoKind::Write).empty());
  mend();
}

TEST_F(Benefit, AHeldBlockWhoseWriteFailsStaysAndIsWrittenLater) {
  dirty_some_and_read_past_them();
  fail(IoKind::Write);
  EXPECT_FALSE(flush().succeeded());
  mend();
  read(48, 2 * kCapacity);
  EXPECT_TRUE(flush().succeeded());
  EXPECT_EQ(stable(0) + stable(8, 3), "abbb");
}

TEST_F(Benefit, HeldBlocksComeThroughAChangeOfPolicyOrderAndSize) {
  dirty_some_and_read_past_them();
  settings.cache.policy = make_policy_spec("arc");
  reload();
  settings.cache.size_bytes = 5 * kBlock;
  settings.writeback.order = WriteOrder::Cluster;
  reload();
  EXPECT_EQ(reloaded, "");
  read(48, 2 * kCapacity);
  EXPECT_EQ(stats().cache.dirty_blocks, 0);
  EXPECT_EQ(seen(0) + seen(8, 3), "abbb");
}

}  // namespace
}  // namespace blkcache::fake
