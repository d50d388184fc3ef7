#include "daemon/cache/ledger/dirty_ledger.hpp"

#include <gtest/gtest.h>

#include <thread>

namespace blkcache {
namespace {

// A flush relies on this: it must find every block that was dirtied before it looked.
TEST(DirtyLedgerInboxes, ShowEveryReportToTheNextWhoLooksWhateverOtherThreadsDo) {
  constexpr BlockId kThreads = 4;
  constexpr BlockId kBlocksEach = 3000;
  DirtyLedger ledger;
  std::atomic<int> overlooked = 0;
  std::vector<std::jthread> threads;
  for (BlockId first = 0; first < kThreads * kBlocksEach; first += kBlocksEach) {
    threads.emplace_back([&, first, inbox = ledger.assign_inbox()] {
      for (BlockId block = first; block < first + kBlocksEach; ++block) {
        ledger.report(inbox, DirtyLedger::Change::Dirtied, block);
        if (block % 3 == 0) ledger.report(inbox, DirtyLedger::Change::WriteBegun, block);
        if (block % (1 + first / 100) != 0) continue;  // so that some inboxes run full
        overlooked += ledger.first_run(DirtyLedger::Which::Both, {block, block + 1}, 1).empty();
      }
    });
  }
  threads.clear();
  EXPECT_EQ(overlooked, 0);
  constexpr BlockId kWriting = kThreads * kBlocksEach / 3;
  EXPECT_EQ(ledger.waiting_blocks(), 2 * kWriting);
  EXPECT_EQ(ledger.writes_owed(), 4 * kWriting);
}

}  // namespace
}  // namespace blkcache
