#include "daemon/cache/ledger/dirty_ledger.hpp"

#include <bit>

namespace blkcache {

void DirtyLedger::configure(const WritePlanner::Rules& rules, std::uint64_t limit_blocks) {
  const Lock lock(mutex_);
  catch_up();
  planner_.configure(rules);
  limit_blocks_ = limit_blocks;
  over_limit.signal();
}

void DirtyLedger::report(InboxId inbox, Change change, BlockId block) {
  constexpr std::size_t kWorthTheLock = 64;
  const std::size_t posted = post(inbox, {block, change});
  if (change == Change::Dirtied || change == Change::WrittenStillDirty) {
    if (++waiting_blocks_ > limit_blocks_) over_limit.signal();
  } else if (change == Change::WriteBegun) {
    --waiting_blocks_;
  } else if (change == Change::Evicted) {
    has_victims.signal();
  }
  // Not for an eviction: a shrink survives refused memory, which entering reports does not.
  if (change != Change::Dirtied || posted < kWorthTheLock || !mutex_.try_lock()) return;
  catch_up();
  mutex_.unlock();
}

std::size_t DirtyLedger::post(InboxId inbox, Report report) {
  Inbox& box = inboxes_[inbox];
  const Lock lock(box.mutex);
  if (box.reports.empty()) filled_inboxes_ |= std::uint64_t{1} << inbox;
  box.reports.push_back(report);
  return box.reports.size();
}

void DirtyLedger::catch_up() const {
  if (filled_inboxes_ == 0) return;
  for (std::uint64_t filled = filled_inboxes_.exchange(0); filled != 0; filled &= filled - 1) {
    {
      Inbox& box = inboxes_[std::countr_zero(filled)];
      const Lock lock(box.mutex);
      entering_.swap(box.reports);
    }
    for (const Report& report : entering_) enter(report);
    entering_.clear();
  }
}

void DirtyLedger::enter(Report report) const {
  const BlockId block = report.block;
  switch (report.change) {
    case Change::Dirtied:
      planner_.note_write(block);  // again, since the planner's time has stood still meanwhile
      planner_.add(block);
      break;
    case Change::Evicted:
      planner_.add_victim(block);
      break;
    case Change::Held:
    case Change::NoLongerHeld:
      planner_.set_held(block, report.change == Change::Held);
      break;
    case Change::Rewritten:
      planner_.note_rewritten(block);
      break;
    case Change::WriteBegun:
      planner_.remove(block);
      writing_.insert(block);
      break;
    case Change::WrittenStillDirty:
      planner_.add(block);
      [[fallthrough]];
    case Change::WrittenClean:
      writing_.erase(block);
      break;
  }
}

void DirtyLedger::count_starved(int change) {
  starved_shards_ += change;
  if (change > 0) over_limit.signal();
}

std::uint64_t DirtyLedger::writes_owed() const {
  const Lock lock(mutex_);
  catch_up();
  return planner_.dirty().size() + 2 * writing_.size();
}

void DirtyLedger::remind() {
  const Lock lock(mutex_);
  catch_up();
  if (planner_.has_victims()) has_victims.signal();
  if (planner_.dirty().size() > limit_blocks_ || has_starved_shard()) over_limit.signal();
}

BlockRange DirtyLedger::first_run(Which which, BlockRange within, std::uint64_t max_blocks) const {
  const Lock lock(mutex_);
  catch_up();
  BlockRange run;
  if (which != Which::Writing) run = planner_.dirty().first_run(within, max_blocks);
  if (which == Which::Waiting) return run;
  if (!run.empty()) within.end = run.first;
  const BlockRange earlier = writing_.first_run(within, max_blocks);
  return earlier.empty() ? run : earlier;
}

std::vector<BlockRange> DirtyLedger::all_runs() const {
  std::vector<BlockRange> runs;
  for (BlockRange rest = kAllBlocks;; rest.first = runs.back().end) {
    const BlockRange run = first_run(Which::Both, rest, rest.size());
    if (run.empty()) return runs;
    runs.push_back(run);
  }
}

BlockRange DirtyLedger::plan_for_victims() {
  const Lock lock(mutex_);
  catch_up();
  return planner_.plan_for_victims();
}

BlockRange DirtyLedger::plan_for_background() {
  const Lock lock(mutex_);
  catch_up();
  return planner_.plan_for_background();
}

BlockRange DirtyLedger::cluster_of(BlockId block) const {
  const Lock lock(mutex_);
  return planner_.cluster_of(block);
}

}  // namespace blkcache
