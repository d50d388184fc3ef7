#include "policies/cache_model.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

namespace blkcache {

CacheModel::CacheModel(const PolicySpec& spec, std::size_t capacity,
                       std::shared_ptr<const NextUses> future)
    : capacity_(capacity),
      policy_(make_simulated_policy(spec, {capacity, capacity}, std::move(future))),
      slots_(capacity),
      warmth_(capacity) {
  dirty_.resize(capacity);
  held_.resize(capacity);
}

void CacheModel::hold_dirty_blocks() {
  cleaned_ = std::make_unique<Cleaned>();
  cleaned_->links.resize(capacity_);
}

[[gnu::flatten]] bool CacheModel::miss(BlockId block, Op op) {
  dirty_victims_.clear();
  count(op, counters_.read_misses, counters_.write_misses);
  const bool admitted = policy_->admits(block) && !is_blocked();
  policy_->on_miss(block, op);
  if (!admitted) return false;

  if (cleaned_) {
    evict_clean();
  } else if (size() == capacity_) {
    evict();
  }
  const Slot slot = slots_.add(block);
  policy_->on_insert(slot, block, op);
  warmth_[slot] = {};
  dirty_.insert_if(op == Op::Write, slot);
  ++counters_.admissions;
  return true;
}

void CacheModel::evict() {
  for (Slot slot = policy_->evict(); slot != kNoSlot; slot = policy_->evict_companion()) {
    if (dirty_.contains(slot)) {
      dirty_.erase(slot);
      dirty_victims_.push_back(slots_.block(slot));
      ++counters_.dirty_evictions;
    }
    ++counters_.evictions;
    slots_.remove(slot);
  }
}

[[gnu::noinline]] void CacheModel::evict_clean() {
  if (const Slot slot = cleaned_->list.oldest(); size() == capacity_ && slot != kNoSlot) {
    end_hold(slot);
    ++counters_.evictions;
    slots_.remove(slot);
  }
  while (size() == capacity_) {
    for (Slot slot = policy_->evict(); slot != kNoSlot; slot = policy_->evict_companion()) {
      if (dirty_.contains(slot)) {
        held_.insert_if(true, slot);
        dirty_victims_.push_back(slots_.block(slot));
      } else {
        ++counters_.evictions;
        slots_.remove(slot);
      }
    }
  }
}

void CacheModel::note_clean(Slot slot) {
  if (held_.contains(slot)) {
    cleaned_->list.push_newest(slot);
  } else {
    policy_->on_clean(slot);
  }
}

bool CacheModel::end_hold(Slot slot) {
  if (!held_.erase(slot)) return false;
  if (!dirty_.contains(slot)) cleaned_->list.remove(slot);
  return true;
}

[[gnu::flatten]] bool CacheModel::clean(BlockId block) {
  const Slot slot = slots_.find(block);
  if (slot == kNoSlot || !dirty_.erase(slot)) return false;
  note_clean(slot);
  return true;
}

void CacheModel::clean_all() {
  dirty_.for_each([&](Slot slot) {
    dirty_.erase(slot);
    note_clean(slot);
  });
}

bool CacheModel::remove(BlockId block) {
  const Slot slot = slots_.find(block);
  if (slot == kNoSlot) return false;
  if (!end_hold(slot)) policy_->on_remove(slot);
  dirty_.erase(slot);
  slots_.remove(slot);
  return true;
}

void CacheModel::remove_range(BlockId first, std::uint64_t count) {
  if (count <= slots_.capacity()) {
    for (std::uint64_t i = 0; i < count; ++i) remove(first + i);
    return;
  }
  std::vector<BlockId> in_range;
  slots_.for_each_block([&](BlockId block) {
    if (block - first < count) in_range.push_back(block);
  });
  std::ranges::sort(in_range);
  for (const BlockId block : in_range) remove(block);
}

void CacheModel::switch_policy(const PolicySpec& spec) {
  std::unique_ptr<Policy> successor = make_policy(spec, policy_size());
  hand_over_all(*policy_, *successor, size() - held_.size(), [&](Slot slot) {
    return std::pair(slot, Resident{slots_.block(slot), dirty_.contains(slot), warmth_[slot]});
  });
  policy_ = std::move(successor);
}

std::vector<BlockId> CacheModel::dirty_blocks() const {
  std::vector<BlockId> blocks;
  blocks.reserve(dirty_count());
  dirty_.for_each([&](Slot slot) { blocks.push_back(slots_.block(slot)); });
  std::ranges::sort(blocks);
  return blocks;
}

}  // namespace blkcache
