#include "daemon/order/write_planner.hpp"

namespace blkcache {
namespace {

// The first run at or above `hand`, or else the lowest of all.
BlockRange next_round(const BlockSet& blocks, BlockId hand, std::uint64_t max_blocks) {
  const BlockRange run = blocks.first_run({hand, kAllBlocks.end}, max_blocks);
  return run.empty() ? blocks.first_run(kAllBlocks, max_blocks) : run;
}

template <typename Visit>
void for_each_in(const BlockSet& blocks, Visit visit) {
  for (BlockRange rest = kAllBlocks, run; !(run = blocks.first_run(rest, rest.size())).empty();) {
    for (BlockId block = run.first; block != run.end; ++block) visit(block);
    rest.first = run.end;
  }
}

}  // namespace

void WritePlanner::configure(const Rules& rules) {
  if (rules == rules_) return;
  rules_ = rules;
  erase_block_blocks_ = std::max<std::uint64_t>(rules.erase_block_blocks, 1);
  is_by_benefit_ = rules.order == WriteOrder::Benefit;
  const DeviceModel& costs = rules.costs;
  const bool is_switch_dearer = costs.erase_block_switch_us > costs.write_block_us;
  queue_.reset(is_switch_dearer ? costs.write_block_us / costs.erase_block_switch_us : 1);
  if (!holds_dirty_blocks()) return;
  for_each_in(dirty_, [this](BlockId block) { tell_queue(block, {.dirty = 1}); });
  for_each_in(held_, [this](BlockId block) { tell_queue(block, {.held = 1}); });
  for_each_in(rewritten_, [this](BlockId block) { tell_queue(block, {.rewritten = 1}); });
}

void WritePlanner::tell_queue(BlockId block, BenefitQueue::Contents change) {
  if (holds_dirty_blocks()) queue_.change(number_of_erase_block(block), change);
}

[[gnu::flatten]] bool WritePlanner::add(BlockId block) {
  if (!dirty_.insert(block)) return false;
  queue_.advance_time();
  tell_queue(block, {.dirty = 1});
  return true;
}

[[gnu::flatten]] void WritePlanner::remove(BlockId block, bool is_written) {
  if (is_written) last_written_ = block;
  if (!dirty_.erase(block)) return;
  victims_.erase(block);
  tell_queue(block, {-1, held_.erase(block) ? -1 : 0, rewritten_.erase(block) ? -1 : 0});
}

void WritePlanner::set_held(BlockId block, bool is_held) {
  if (is_held ? held_.insert(block) : held_.erase(block)) {
    tell_queue(block, {.held = is_held ? 1 : -1});
  }
}

void WritePlanner::note_rewritten(BlockId block) {
  if (holds_dirty_blocks() && rewritten_.insert(block)) tell_queue(block, {.rewritten = 1});
}

BlockRange WritePlanner::erase_block_of(BlockId block) const {
  const std::uint64_t blocks = erase_block_blocks_;
  return BlockRange{block - block % blocks, kAllBlocks.end}.prefix(blocks);
}

BlockRange WritePlanner::cluster_of(BlockId block) const {
  return rules_.order == WriteOrder::Evict ? BlockRange{block, block + 1} : erase_block_of(block);
}

BlockRange WritePlanner::plan_for_victims() {
  const bool whole_erase_block = rules_.order != WriteOrder::Evict;
  BlockRange plan = next_round(victims_, victim_hand_, whole_erase_block ? 1 : victims_.size());
  if (plan.empty()) return {};
  if (whole_erase_block) {
    plan = erase_block_of(plan.first);
    // What has been dirtied in the erase block that the device has open costs no switch now, and
    // would cost one later.
    const BlockRange open = last_written_ ? erase_block_of(*last_written_) : plan;
    is_leaving_ = !is_leaving_ && open != plan && !dirty_.first_run(open, 1).empty();
    if (is_leaving_) return open;
  }
  victim_hand_ = plan.end;
  return plan;
}

BlockRange WritePlanner::plan_by_benefit() {
  const auto best = queue_.best(last_written_ ? std::optional(number_of_erase_block(*last_written_))
                                              : std::nullopt);
  return best ? erase_block_of(*best * erase_block_blocks_) : BlockRange{};
}

// Otherwise, CLOCK over erase blocks in address order. One that is still being written to is likely
// to be dirtied again, so the hand passes over it, but never twice in a row.
BlockRange WritePlanner::plan_for_background() {
  if (holds_dirty_blocks()) return plan_by_benefit();
  while (!dirty_.empty()) {
    const BlockRange plan = erase_block_of(next_round(dirty_, background_hand_, 1).first);
    background_hand_ = plan.end;
    std::atomic<std::uint8_t>& marks = marks_of(plan.first);
    if (marks.exchange(0) != kWritten) return plan;
    marks.fetch_or(kPassedOver);
  }
  return {};
}

}  // namespace blkcache
