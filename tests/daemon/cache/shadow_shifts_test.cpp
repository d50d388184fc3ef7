#include "daemon/cache/tuning/shadow_shifts.hpp"

#include <gtest/gtest.h>

namespace blkcache {
namespace {

using std::chrono::hours;
using std::chrono::microseconds;
using std::chrono::seconds;

// Offers a batch every `interval` for an hour. Returns the share of them that the shadows took.
double share_taken(microseconds interval, microseconds cost) {
  ShadowShifts shifts;
  ShadowShifts::Time next_shift{};
  int taken = 0;
  for (ShadowShifts::Time now{}; now < hours(1); now += interval) {
    if (now < next_shift) continue;
    ++taken;
    next_shift = shifts.note_work(64, now, now + cost).value_or(next_shift);
  }
  return taken / static_cast<double>(hours(1) / interval);
}

TEST(ShadowShifts, TakeEverySampleWhileThatIsCheap) {
  EXPECT_EQ(share_taken(microseconds(10'000), microseconds(100)), 1);
}

TEST(ShadowShifts, KeepToTheirShareOfTheTimeUnderAFlood) {
  EXPECT_NEAR(share_taken(microseconds(2000), microseconds(500)) / 4,
              1.0 / ShadowShifts::kTimePerWork, 0.0005);
}

TEST(ShadowShifts, DoNotRestForLongAfterTheProcessWasStopped) {
  EXPECT_EQ(ShadowShifts().note_work(ShadowShifts::kSamplesPerShift, seconds(0), hours(1)),
            hours(1) + ShadowShifts::kLongestRest);
}

}  // namespace
}  // namespace blkcache
