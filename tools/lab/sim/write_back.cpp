#include "tools/lab/sim/write_back.hpp"

#include <algorithm>
#include <utility>

#include "daemon/order/timing.hpp"

namespace blkcache {

SimulatedWriteBack::SimulatedWriteBack(CacheModel& cache, std::uint64_t capacity,
                                       const WriteBackSettings& settings, const DeviceModel& costs,
                                       std::function<void(BlockRange)> on_write)
    : cache_(cache),
      blocks_per_erase_block_(settings.erase_block_bytes / kTraceBlockBytes),
      dirty_limit_(
          static_cast<std::uint64_t>(settings.dirty_limit * static_cast<double>(capacity))),
      planner_(std::make_unique<WritePlanner>(
          WritePlanner::Rules{settings.order, blocks_per_erase_block_, costs})),
      on_write_(std::move(on_write)) {
  constexpr std::uint64_t kLongestMs = std::uint64_t{1} << 50;  // so that sums cannot overflow
  if (settings.max_age) {
    max_age_us_ = std::min<std::uint64_t>(settings.max_age->count(), kLongestMs) * 1000;
  }
  if (planner_->holds_dirty_blocks()) cache_.hold_dirty_blocks();
}

bool SimulatedWriteBack::on_dirtied(BlockId block) {
  planner_->note_write(block);
  const bool was_clean = planner_->add(block);
  if (!was_clean) planner_->note_rewritten(block);
  if (was_clean && max_age_us_) dirty_since_us_.emplace(block, now_us_);
  return was_clean;
}

void SimulatedWriteBack::on_given_up(CacheModel::DirtyVictims victims) {
  for (const BlockId block : victims) {
    if (planner_->holds_dirty_blocks()) {
      planner_->set_held(block, true);
    } else {
      planner_->add_victim(block);
    }
  }
  while (planner_->has_victims()) write_dirty(planner_->plan_for_victims());
}

void SimulatedWriteBack::forget(BlockRange blocks, bool is_written) {
  for (BlockId block = blocks.first; block != blocks.end; ++block) {
    planner_->remove(block, is_written);
  }
  dirty_since_us_.erase(dirty_since_us_.lower_bound(blocks.first),
                        dirty_since_us_.lower_bound(blocks.end));
}

void SimulatedWriteBack::trim(BlockRange blocks) {
  cache_.remove_range(blocks.first, blocks.size());
  for (BlockRange run; !(run = planner_->dirty().first_run(blocks, blocks.size())).empty();) {
    forget(run, false);
  }
}

std::optional<std::uint64_t> SimulatedWriteBack::advance_with_max_age(std::uint64_t time_us,
                                                                      bool has_unsynced) {
  now_us_ = time_us;
  const std::uint64_t interval_us = *max_age_us_ / timing::kAgeSweeps;
  if (time_us - last_sweep_us_ < interval_us) return std::nullopt;
  if (dirty_since_us_.empty() && !has_unsynced) {
    last_sweep_us_ = time_us - time_us % interval_us;
    return std::nullopt;
  }
  return now_us_ = last_sweep_us_ += interval_us;
}

void SimulatedWriteBack::sweep_for_age() {
  const std::uint64_t max_age_us = max_age_us_.value_or(0);
  const std::uint64_t age_us = max_age_us - max_age_us / timing::kAgeSweeps;
  const auto is_old = [&](const auto& entry) { return now_us_ - entry.second >= age_us; };
  for (BlockId from = 0;;) {
    const auto old = std::find_if(dirty_since_us_.lower_bound(from), dirty_since_us_.end(), is_old);
    if (old == dirty_since_us_.end()) return;
    BlockRange run{old->first, old->first};
    for (auto next = old; next != dirty_since_us_.end() && next->first == run.end &&
                          is_old(*next) && run.size() < kMaxDeviceBlocks;
         ++next) {
      ++run.end;
    }
    from = planner_->cluster_of(run.end - 1).end;
    write_dirty({planner_->cluster_of(run.first).first, from});
  }
}

void SimulatedWriteBack::write_dirty(BlockRange range) {
  for (BlockRange run; !(run = planner_->dirty().first_run(range, kMaxDeviceBlocks)).empty();) {
    run = run.prefix(kVolumeBlocks - run.first % kVolumeBlocks);
    forget(run, true);
    for (BlockId block = run.first; block != run.end; ++block) cache_.clean(block);
    write(run);
  }
}

void SimulatedWriteBack::write(BlockRange blocks) {
  counts_.add(blocks, blocks_per_erase_block_);
  on_write_(blocks);
}

}  // namespace blkcache
