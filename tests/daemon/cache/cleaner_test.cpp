#include "tests/daemon/cache/cache_fixture.hpp"

namespace blkcache::fake {
namespace {

class Cleaning : public CacheFixture {
 protected:
  static constexpr std::uint64_t kBlocks = 256;

  Cleaning() {
    settings.cache.size_bytes = kBlocks * kBlock;
    settings.writeback = {
        .erase_block_bytes = 16 * kBlock, .max_age = std::nullopt, .dirty_limit = 1};
  }

  // No two adjacent, so each is a write of its own.
  void dirty_scattered(std::uint64_t blocks) const {
    for (BlockId i = 0; i < blocks; ++i) write(2 * i, 'd');
  }
  void lower_limit_to(double share) {
    settings.writeback.dirty_limit = share;
    reload();
  }
  std::size_t writes_in_flight_with(std::uint64_t dirty_blocks) {
    settings.writeback.dirty_limit = 1;
    start(2 * kBlocks);
    dirty_scattered(dirty_blocks);
    stall(IoKind::Write);
    lower_limit_to(0.25);
    const std::size_t writes = store().history(IoKind::Write).size();
    mend();
    return writes;
  }
};

TEST_F(Cleaning, WritesInFlightRiseWithTheDirtyShare) {
  EXPECT_EQ(writes_in_flight_with(64), 0);
  std::size_t before = 0;
  for (const std::uint64_t dirty_blocks : {65, 96, 144, 192, 256}) {
    const std::size_t writes = writes_in_flight_with(dirty_blocks);
    EXPECT_GT(writes, before) << dirty_blocks << " dirty blocks";
    EXPECT_LE(writes, before + 20) << dirty_blocks << " dirty blocks";
    before = writes;
  }
}

TEST_F(Cleaning, ExcessGoesOutInAddressOrderBeforeAnythingIsEvicted) {
  start(2 * kBlocks);
  dirty_scattered(192);
  lower_limit_to(0.25);
  const Records writes = store().history(IoKind::Write);
  EXPECT_TRUE(std::ranges::is_sorted(writes, {}, &Store::Record::offset));
  EXPECT_EQ(stats().cache.dirty_blocks, 64);
  EXPECT_EQ(stats().cache.evictions, 0);
}

TEST_F(Cleaning, ItSlowsDownWhileClientsReadFromTheDevice) {
  start(2 * kBlocks);
  dirty_scattered(128);
  read(501);
  lower_limit_to(0.25);
  const std::uint64_t at_first = stats().cache.dirty_blocks;
  EXPECT_GT(at_first, 96);
  read(503);
  pass(Cache::kTickInterval);
  EXPECT_LT(stats().cache.dirty_blocks, at_first);
  EXPECT_GT(stats().cache.dirty_blocks, 64);
  pass(2 * Cache::kTickInterval);
  EXPECT_EQ(stats().cache.dirty_blocks, 64);
}

TEST_F(Cleaning, TicksAreNeededOnlyWhileSomethingIsComingDue) {
  using std::chrono::seconds;
  settings.writeback.max_age = seconds(40);
  start();
  const auto needs_ticks = [&](seconds time) { return rig->cache().needs_ticks_within(time); };
  EXPECT_FALSE(needs_ticks(seconds(3600)));
  write(1, 'a');
  EXPECT_FALSE(needs_ticks(seconds(9)));
  EXPECT_TRUE(needs_ticks(seconds(10)));

  pass(seconds(40));
  EXPECT_EQ(stable(1), "a");
  EXPECT_FALSE(needs_ticks(seconds(3600)));

  fail(IoKind::Write);
  write(2, 'b');
  flush();
  EXPECT_TRUE(needs_ticks(seconds(0)));
}

TEST_F(Cleaning, FirstWriteAfterALongRestIsNeitherEarlyNorLate) {
  using std::chrono::seconds;
  settings.writeback.max_age = seconds(4);
  start();
  rig->tick_cache(std::chrono::hours(5));
  write(1, 'a');
  pass(seconds(2));
  EXPECT_EQ(stable(1), ".");
  pass(seconds(2));
  EXPECT_EQ(stable(1), "a");
}

TEST_F(Cleaning, WritersKeepThePaceOfTheDeviceOnceTheCacheIsFull) {
  settings.writeback.dirty_limit = 0.5;
  start(16 * kBlocks);
  constexpr std::uint64_t kWrites = 4 * kBlocks;
  std::vector<Call*> calls;
  calls.reserve(kWrites);
  stall(IoKind::Write);
  for (BlockId i = 0; i < kWrites; ++i) calls.push_back(&write(i * 14 % (16 * kBlocks), 'w'));
  const auto acknowledged = [&] { return std::ranges::count_if(calls, &Call::succeeded); };
  EXPECT_EQ(acknowledged(), kBlocks);

  // In each round the device finishes what it has in flight, which can be 64 writes.
  std::uint64_t rounds = 0;
  for (; acknowledged() < static_cast<long>(kWrites); ++rounds) {
    const auto before = acknowledged();
    std::vector<std::uint64_t> finished;
    for (const auto& record : store().history(IoKind::Write)) finished.push_back(record.offset);
    store().stalls = [&finished](const Io& io) {
      return std::ranges::count(finished, io.offset) == 0;
    };
    rig->settle();
    stall(IoKind::Write);
    ASSERT_GT(acknowledged(), before);
  }
  EXPECT_LE(rounds, (kWrites - kBlocks) / 48);
  mend();
}

TEST_F(Cleaning, BlockIsStableWithinMaxAgeAndTakesItsEraseBlockAlong) {
  using namespace std::chrono_literals;
  settings.writeback.max_age = 4s;
  start();
  write(1, 'a');
  pass(2500ms);
  write(3, 'b');
  write(17, 'c');
  EXPECT_EQ(stats().device.writes, 0);
  pass(1500ms);
  EXPECT_EQ(stable(1, 3), "a.b");
  EXPECT_EQ(stable(17), ".");
}

}  // namespace
}  // namespace blkcache::fake
