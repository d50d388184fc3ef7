#include "daemon/cache/ledger/dirty_ledger.hpp"

namespace blkcache {

void DirtyLedger::configure(const WritePlanner::Rules& rules, std::uint64_t limit_blocks) {
  const Lock lock(mutex_);
  planner_.configure(rules);
  limit_blocks_ = limit_blocks;
  over_limit.signal();
}

void DirtyLedger::add_locked(BlockId block) {
  planner_.add(block);
  waiting_blocks_.store(planner_.dirty().size(), std::memory_order_release);
  if (planner_.dirty().size() > limit_blocks_) over_limit.signal();
}

void DirtyLedger::add(BlockId block) {
  const Lock lock(mutex_);
  add_locked(block);
}

void DirtyLedger::add_victim(BlockId block) {
  const Lock lock(mutex_);
  planner_.add_victim(block);
  has_victims.signal();
}

void DirtyLedger::set_held(BlockId block, bool is_held) {
  const Lock lock(mutex_);
  planner_.set_held(block, is_held);
}

void DirtyLedger::note_rewritten(BlockId block) {
  const Lock lock(mutex_);
  planner_.note_rewritten(block);
}

void DirtyLedger::count_starved(int change) {
  starved_shards_ += change;
  if (change > 0) over_limit.signal();
}

void DirtyLedger::begin_write(BlockId block) {
  const Lock lock(mutex_);
  planner_.remove(block);
  writing_.insert(block);
  waiting_blocks_.store(planner_.dirty().size(), std::memory_order_release);
}

void DirtyLedger::end_write(BlockId block, bool still_dirty) {
  const Lock lock(mutex_);
  writing_.erase(block);
  if (still_dirty) add_locked(block);
}

std::uint64_t DirtyLedger::writes_owed() const {
  const Lock lock(mutex_);
  return planner_.dirty().size() + 2 * writing_.size();
}

void DirtyLedger::remind() {
  const Lock lock(mutex_);
  if (planner_.has_victims()) has_victims.signal();
  if (planner_.dirty().size() > limit_blocks_ || has_starved_shard()) over_limit.signal();
}

BlockRange DirtyLedger::first_run(Which which, BlockRange within, std::uint64_t max_blocks) const {
  const Lock lock(mutex_);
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
  return planner_.plan_for_victims();
}

BlockRange DirtyLedger::plan_for_background() {
  const Lock lock(mutex_);
  return planner_.plan_for_background();
}

BlockRange DirtyLedger::cluster_of(BlockId block) const {
  const Lock lock(mutex_);
  return planner_.cluster_of(block);
}

}  // namespace blkcache
