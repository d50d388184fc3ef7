#include "daemon/cache/frames/residency.hpp"

#include <cassert>
#include <utility>
#include <vector>

namespace blkcache {

Residency::Residency(ShardSize size, const PolicySpec& policy, FrameTable& frames,
                     DirtyFrames& dirty)
    : size_(size),
      frames_(frames),
      dirty_(dirty),
      policy_(make_policy(policy, {size.capacity, size.slots()})) {}

bool Residency::offer(BlockId block, Op op, bool holds_dirty) {
  const bool admitted = policy_->admits(block);
  policy_->on_miss(block, op);
  if (!admitted || residents_ < size_.capacity) return admitted;
  if (!holds_dirty || !held_clean_.empty()) {
    evict();
  } else if (has_clean_resident()) {
    evict_clean();
  }
  return residents_ < size_.capacity;
}

Slot Residency::admit(BlockId block, Op op) {
  const Slot slot = frames_.allocate(block);
  make_resident(slot, op);
  return slot;
}

void Residency::make_resident(Slot slot, Op op) {
  assert(frames_[slot].role != Role::Resident && frames_[slot].role != Role::Held);
  assert(residents_ < size_.capacity);
  end_role(slot);
  frames_[slot].role = Role::Resident;
  ++residents_;
  ++admissions_;
  policy_->on_insert(slot, frames_[slot].block, op);
}

void Residency::note_clean(Slot slot, bool keep) {
  const Frame& frame = frames_[slot];
  assert(!frame.dirty && frame.role != Role::Ahead);
  if (frame.role == Role::Resident) policy_->on_clean(slot);
  if (frame.role == Role::Held) {
    held_dirty_.remove(slot);
    held_clean_.push_newest(slot);
  }
  if (frame.role == Role::Leaving || !keep) drop(slot);
}

void Residency::evict() {
  assert(residents_ > 0);
  if (held() > 0) {
    begin_leaving(first_held_list().pop_oldest());
    return;
  }
  for (Slot slot = policy_->evict(); slot != kNoSlot; slot = policy_->evict_companion()) {
    assert(frames_[slot].role == Role::Resident);
    begin_leaving(slot);
  }
}

void Residency::evict_clean() {
  constexpr int kMostTries = 1024;  // so that the shard's lock is not kept for long
  for (int tries = 0; tries < kMostTries && residents_ >= size_.capacity; ++tries) {
    for (Slot slot = policy_->evict(); slot != kNoSlot; slot = policy_->evict_companion()) {
      Frame& frame = frames_[slot];
      assert(frame.role == Role::Resident);
      if (frame.dirty) {
        frame.role = Role::Held;
        held_dirty_.push_newest(slot);
        dirty_.note_hold_changed(frame);
      } else {
        begin_leaving(slot);
      }
    }
  }
}

void Residency::begin_leaving(Slot slot) {
  Frame& frame = frames_[slot];
  frame.role = Role::Leaving;
  --residents_;
  ++leaving_;
  ++evictions_;
  if (frame.dirty) {
    dirty_.note_evicted(frame);
  } else {
    drop(slot);
  }
}

void Residency::give_back_to_policy(Slot slot, Op op) {
  Frame& frame = frames_[slot];
  held_list_of(slot).remove(slot);
  frame.role = Role::Resident;
  if (frame.dirty) dirty_.note_hold_changed(frame);
  take_back(*policy_, slot, frame.block, frame.dirty || op == Op::Write);
}

void Residency::drop(Slot slot) {
  assert(frames_[slot].role != Role::Free);
  dirty_.note_dropped(frames_[slot]);
  end_role(slot);
  frames_.release(slot);
}

void Residency::end_role(Slot slot) {
  switch (frames_[slot].role) {
    case Role::Resident:
      --residents_;
      policy_->on_remove(slot);
      break;
    case Role::Held:
      --residents_;
      held_list_of(slot).remove(slot);
      break;
    case Role::Leaving:
      --leaving_;
      break;
    case Role::Ahead:
      ahead_.remove(slot);
      break;
    case Role::Free:
      break;
  }
}

Slot Residency::add_ahead(BlockId block) {
  if (size_.ahead == 0) return kNoSlot;
  if (ahead_.size() == size_.ahead) drop_unused_ahead(ahead_.oldest());
  const Slot slot = frames_.allocate(block);
  frames_[slot].role = Role::Ahead;
  ahead_.push_newest(slot);
  ++ahead_counts_.blocks;
  return slot;
}

void Residency::drop_unused_ahead(Slot slot) {
  assert(frames_[slot].role == Role::Ahead);
  ++ahead_counts_.unused;
  drop(slot);
}

void Residency::begin_switch(std::unique_ptr<Handover> handover) {
  assert(handover_ == nullptr);
  handover_ = handover.get();
  handover->begin(std::move(policy_), residents_ - held());
  policy_ = std::move(handover);
}

bool Residency::continue_switch(std::unique_ptr<Policy>& retired) {
  constexpr std::size_t kStepsPerCall = 4096;
  if (!handover_->move_some(kStepsPerCall, [&](Slot slot) { return frames_[slot].resident(); })) {
    return false;
  }
  retired = std::exchange(policy_, std::exchange(handover_, nullptr)->finish());
  return true;
}

bool Residency::is_smaller(ShardSize size) const {
  return size.capacity < frames_.slots() - size_.spare - size_.ahead;
}

bool Residency::evict_towards(std::size_t capacity) {
  constexpr std::size_t kEvictionsPerCall = 1024;
  const auto can_evict = [&] { return residents_ > capacity && readers_have_spare(); };
  for (std::size_t i = 0; i < kEvictionsPerCall && can_evict(); ++i) evict();
  size_.capacity = std::max(capacity, residents_);
  return can_evict();
}

void Residency::resize(ShardSize size, const PolicySpec& policy) {
  assert(handover_ == nullptr && residents_ <= size.capacity);
  if (size == size_ && size.slots() == frames_.slots()) return;
  while (!ahead_.empty()) drop_unused_ahead(ahead_.oldest());
  if (size.slots() >= frames_.slots()) {
    frames_.grow(size.slots());
    policy_->resize({size.capacity, size.slots()});
  } else {
    compact(size, policy);
  }
  size_ = size;
}

// Frames move, and a policy knows them by number, so a new one takes over.
void Residency::compact(ShardSize size, const PolicySpec& policy) {
  std::unique_ptr<Policy> successor = make_policy(policy, {size.capacity, size.slots()});
  FrameTable::Index index(size.slots());
  while (held() > 0) give_back_to_policy(first_held_list().oldest(), Op::Read);
  std::vector<BlockId> block_in_old_slot(frames_.high_water());
  for (Slot slot = 0; slot < frames_.high_water(); ++slot) {
    block_in_old_slot[slot] = frames_[slot].block;
  }

  frames_.shrink(size.slots(), std::move(index));
  hand_over_all(*policy_, *successor, residents_, [&](Slot old_slot) {
    const Slot slot = frames_.find(block_in_old_slot[old_slot]);
    return std::pair(slot, frames_[slot].resident());
  });
  policy_ = std::move(successor);
}

void Residency::add_stats(Stats& stats) const {
  stats.cache.used_blocks += residents_;
  stats.cache.admissions += admissions_;
  stats.cache.evictions += evictions_;
  stats.readahead.blocks += ahead_counts_.blocks;
  stats.readahead.used += ahead_counts_.used;
  stats.readahead.unused += ahead_counts_.unused;
  for (const auto& [name, value] : policy_->state()) {
    stats.policy.state[name] += value / static_cast<double>(stats.cache.shards);
  }
}

}  // namespace blkcache
