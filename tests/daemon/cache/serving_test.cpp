#include <thread>

#include "daemon/cache/frames/frame_table.hpp"
#include "daemon/metering/latency_histogram.hpp"
#include "tests/daemon/cache/cache_fixture.hpp"

namespace blkcache::fake {
namespace {

using ServingTest = CacheFixture;

TEST_F(ServingTest, ConcurrentMissesShareOneRead) {
  start();
  stall(IoKind::Read);
  const Call& first = read(3);
  const Call& second = send(on_blocks(Command::Read, 3), 0, 1);
  mend();
  EXPECT_EQ(letters(first.data + second.data), "..");
  EXPECT_EQ(store().history().size(), 1);
}

TEST_F(ServingTest, AdjacentMissesAreOneRead) {
  start();
  write(3, 'a');
  EXPECT_EQ(seen(0, 6), "...a..");
  EXPECT_EQ(store().history(),
            (Records{{IoKind::Read, 0, 3 * kBlock}, {IoKind::Read, 4 * kBlock, 2 * kBlock}}));
}

TEST_F(ServingTest, WritesOfWholeBlocksNeverRead) {
  for (const Mode mode : {Mode::WriteBack, Mode::WriteThrough, Mode::WriteAround}) {
    settings.cache.mode = mode;
    start();
    EXPECT_TRUE(write(0, 'a', 3 * kCapacity).succeeded());
    EXPECT_TRUE(flush().succeeded());
    EXPECT_TRUE(store().history(IoKind::Read).empty());
  }
}

TEST_F(ServingTest, UnalignedWriteReadsOnlyItsEdges) {
  start();
  send({.command = Command::Write, .offset = 1, .length = 3 * kBlock}, 'a');
  EXPECT_EQ(store().history(),
            (Records{{IoKind::Read, 0, kBlock}, {IoKind::Read, 3 * kBlock, kBlock}}));
  EXPECT_EQ(seen(0, 4), "~aa~");
}

TEST_F(ServingTest, MissNeverHoldsUpAHit) {
  start();
  write(1, 'a');
  stall(IoKind::Read);
  const Call& miss = read(0, 3);
  EXPECT_EQ(seen(1), "a");
  EXPECT_TRUE(write(1, 'b').succeeded());
  EXPECT_FALSE(miss.answered);
}

TEST_F(ServingTest, RequestLargerThanTheCacheWorks) {
  start(600);
  EXPECT_TRUE(write(0, 'a', 600).succeeded());
  EXPECT_EQ(seen(0, 600), std::string(600, 'a'));
}

TEST_F(ServingTest, WritersWaitWhileAllIsDirty) {
  start();
  stall(IoKind::Write);
  std::vector<const Call*> writes;
  for (BlockId block = 0; block < 3 * kCapacity; ++block) {
    writes.push_back(&write(block, 'a'));
    EXPECT_EQ(writes.back()->answered, block < kCapacity);
  }
  store().stalls = nullptr;
  while (rig->resume_one() || store().step()) ASSERT_LE(stats().cache.dirty_blocks, kCapacity);
  for (const Call* call : writes) EXPECT_TRUE(call->succeeded());
}

TEST_F(ServingTest, EveryPolicyServesWhileEveryFrameIsBusyWithStalledIo) {
  for (const PolicyDescription& policy : policy_descriptions()) {
    if (policy.simulator_only) continue;
    SCOPED_TRACE(policy.name);
    settings.cache.policy = make_policy_spec(policy.name);
    start();
    // Some policies admit a block only when they see it again.
    for (BlockId i = 0; i < 2 * kCapacity; ++i) write(i / 2, 'a');
    ASSERT_EQ(stats().cache.dirty_blocks, kCapacity);
    stall(IoKind::Write);
    const Call& flushing = flush();

    for (BlockId i = 0; i < 4 * kCapacity; ++i) EXPECT_EQ(seen(20 + i / 2), ".");
    EXPECT_TRUE(write(0, 'b').succeeded());
    EXPECT_EQ(seen(0, 3), "baa");
    const Call& waiting = write(50, 'c');
    mend();
    EXPECT_TRUE(flushing.succeeded());
    EXPECT_TRUE(waiting.succeeded());
  }
}

// Visiting each of these blocks would take hours.
TEST_F(ServingTest, TrimCostsByTheBlocksCachedNotByItsRange) {
  constexpr std::uint64_t kBlocks = std::uint64_t{1} << 42;
  rig = std::make_unique<Rig>(settings, std::string(kBlock, '.'), 0, kBlocks * kBlock);
  write(0, 'a');
  write(kBlocks - 1, 'b');
  EXPECT_TRUE(send(on_blocks(Command::Trim, 0, kBlocks)).succeeded());
  EXPECT_EQ(stats().cache.used_blocks, 0);
  EXPECT_EQ(store().history(), (Records{{IoKind::Trim, 0, kBlocks * kBlock}}));
}

TEST_F(ServingTest, DirtyBlockInAHoleCountsAsData) {
  start();
  send(on_blocks(Command::Zero, 0, 3));
  write(1, 'a');
  std::string map;
  for (const Extent& extent : send(on_blocks(Command::FindHoles, 0, 4)).extents) {
    map.append(extent.length / kBlock, extent.is_hole ? '_' : 'd');
  }
  EXPECT_EQ(map, "_d_d");
}

TEST_F(ServingTest, PolicySwitchKeepsEveryBlockAndTouchesNoDevice) {
  start();
  write(0, 'a', kCapacity);
  settings.cache.policy = make_policy_spec("arc");
  reload();
  EXPECT_EQ(stats().policy.name, "arc");
  EXPECT_EQ(seen(0, kCapacity), std::string(kCapacity, 'a'));
  EXPECT_TRUE(store().history().empty());
}

TEST_F(ServingTest, RequestsAreServedBetweenTheStepsOfALargeSwitch) {
  constexpr BlockId kBlocks = 17'000;
  settings.workers = 1;
  settings.cache.size_bytes = kBlocks * kBlock;
  start(kBlocks + 100);
  write(0, 'a', kBlocks);
  settings.cache.policy = make_policy_spec("lirs");
  rig->reconfigure(settings, [this](std::string obstacle) { reloaded = std::move(obstacle); });
  BlockId steps = 0;
  for (; !reloaded && rig->resume_one(); ++steps) {
    const Call& hit = rig->submit({on_blocks(Command::Read, steps * 997 % kBlocks)});
    EXPECT_TRUE(hit.succeeded() && letters(hit.data) == "a");
  }
  EXPECT_GT(steps, 5);
  EXPECT_EQ(stats().policy.active, "lirs");
  EXPECT_EQ(seen(kBlocks - 1, 2), "a.");
}

TEST_F(ServingTest, RequestsAreServedBetweenTheStepsOfAShrinkAndOfAGrowth) {
  constexpr BlockId kBlocks = 6000;
  settings.workers = 1;
  settings.cache.size_bytes = kBlocks * kBlock;
  settings.cache.readahead_bytes = 16 * kBlock;
  settings.writeback.order = WriteOrder::Benefit;
  start(2 * kBlocks);
  std::string expected(2 * kBlocks, '.');
  write(0, 'a', kBlocks);
  expected.replace(0, kBlocks, kBlocks, 'a');
  flush();

  BlockId stream = kBlocks;
  for (const BlockId capacity : {kBlocks / 3, kBlocks, kBlocks / 10}) {
    settings.cache.size_bytes = capacity * kBlock;
    reloaded.reset();
    rig->reconfigure(settings, [this](std::string obstacle) { reloaded = std::move(obstacle); });
    std::vector<bool> is_written(kBlocks);
    for (BlockId step = 0; !reloaded && (rig->resume_one() || rig->step_io()); ++step) {
      const BlockId block = (capacity + step * 997) % kBlocks;
      if (step >= 300 || is_written[block]) continue;
      is_written[block] = true;
      expected[block] = static_cast<char>('b' + step % 20);
      rig->submit({on_blocks(Command::Write, block), std::string(kBlock, expected[block])});
      rig->submit({on_blocks(Command::Read, stream++)});
    }
    rig->settle();
    EXPECT_EQ(reloaded, "");
    EXPECT_LE(stats().cache.used_blocks, capacity);
    EXPECT_EQ(seen(0, 2 * kBlocks), expected);
  }
}

TEST(FrameTableTest, PacksAFewFramesAtATimeAndKeepsThemAll) {
  constexpr Slot kSlots = 1000;
  constexpr std::size_t kSteps = 20;
  FrameTable frames(kSlots, 512);
  for (BlockId block = 0; block < kSlots; ++block) {
    const Slot slot = frames.allocate(block);
    frames[slot].role = Role::Resident;
    *frames.data_to_change(slot) = static_cast<std::byte>(block);
  }
  for (BlockId block = 0; block < kSlots; block += 2) frames.release(frames.find(block));

  for (bool is_packed = false; !is_packed;) {
    std::size_t moves = 0;
    is_packed = frames.pack(kSlots / 2, kSteps, [&](Slot, Slot) { ++moves; });
    EXPECT_LE(moves, kSteps);
  }
  FrameTable::Parts parts(kSlots / 2);
  std::size_t calls = 1;
  for (; !frames.reindex(parts, kSteps); ++calls) {
    frames.release(frames.find(1));
    frames[frames.allocate(1)].role = Role::Resident;
  }
  EXPECT_GE(calls, kSlots / 2 / kSteps);
  frames.resize(parts);

  EXPECT_EQ(frames.slots(), kSlots / 2);
  for (BlockId block = 0; block < kSlots; ++block) {
    const Slot slot = frames.find(block);
    ASSERT_EQ(slot != kNoSlot, block % 2 == 1);
    EXPECT_TRUE(slot == kNoSlot || *frames.data(slot) == static_cast<std::byte>(block));
  }
}

TEST(FrameTableTest, WriterWaitsForALoanEvenOnceTheFrameHoldsAnotherBlock) {
  FrameTable frames(1, 4096);
  *frames.data_to_change(frames.allocate(7)) = std::byte{1};
  std::jthread writer;
  FrameTable::Loan loan;
  frames.lend(0, loan);
  frames.release(0);
  writer = std::jthread([&] { *frames.data_to_change(frames.allocate(8)) = std::byte{2}; });
  std::this_thread::sleep_for(std::chrono::milliseconds(20));
  EXPECT_EQ(loan.parts()[0][0], std::byte{1});
}

TEST_F(ServingTest, OldestDirtyBlockKeepsItsAgeThroughFailedWrites) {
  start();
  write(0, 'a');
  pass(std::chrono::seconds(5));
  write(1, 'b');
  fail(IoKind::Write);
  flush();
  pass(std::chrono::seconds(3));
  EXPECT_EQ(stats().writeback.oldest_dirty_seconds, 8);
  mend();
  flush();
  EXPECT_EQ(stats().writeback.oldest_dirty_seconds, 0);
}

TEST(LatencyHistogramTest, PercentilesAreAtMostASixteenthTooHigh) {
  LatencyHistogram odd;
  LatencyHistogram even;
  for (int us = 1; us <= 10'000; ++us) {
    (us % 2 == 0 ? even : odd).record(std::chrono::microseconds(us));
  }
  const LatencySummary summary =
      LatencyHistogram::summarize(std::array<const LatencyHistogram*, 2>{&odd, &even});
  EXPECT_EQ(summary.count, 10'000);
  EXPECT_EQ(summary.sum_us, 50'005'000);
  EXPECT_EQ(summary.max_us, 10'000);
  for (const auto& [found, exact] :
       {std::pair{summary.p50_us, 5000.0}, {summary.p99_us, 9900.0}, {summary.p999_us, 9990.0}}) {
    EXPECT_GE(found, exact);
    EXPECT_LE(found, std::min(exact * 17 / 16, summary.max_us));
  }
}

TEST(LatencyHistogramTest, TheFineOneIsWithinOnePercent) {
  for (std::int64_t ns = 1; ns < 100'000'000'000; ns += ns / 3 + 1) {
    FineLatencyHistogram histogram;
    for (const std::int64_t each : {ns, 2 * ns}) histogram.record(std::chrono::nanoseconds(each));
    const auto exact = static_cast<double>(ns);
    EXPECT_NEAR(histogram.summary().p50_us * 1000, exact, exact / 100);
  }
}

TEST(LatencyHistogramTest, TakesNoSamplesAndTheExtremes) {
  LatencyHistogram histogram;
  const std::array<const LatencyHistogram*, 1> all{&histogram};
  EXPECT_EQ(LatencyHistogram::summarize(all).p99_us, 0);
  histogram.record(std::chrono::nanoseconds(0));
  histogram.record(std::chrono::nanoseconds::max());
  const LatencySummary summary = LatencyHistogram::summarize(all);
  EXPECT_EQ(summary.p50_us, 0);
  EXPECT_EQ(summary.p99_us, summary.max_us);
}

}  // namespace
}  // namespace blkcache::fake
