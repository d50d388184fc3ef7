#include "daemon/cache/frames/residency.hpp"

#include <cassert>
#include <utility>

namespace blkcache {
namespace {

// Long work is done in calls of about so many steps, so that the shard's lock is not kept for long.
// A step is what one block costs a policy or an index.
constexpr std::size_t kStepsPerCall = 512;

}  // namespace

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
  std::size_t steps = 0;
  const auto describe = [&](Slot slot) {
    ++steps;  // a victim's companions count too
    return frames_[slot].resident();
  };
  while (!handover_->move_some(1, describe)) {
    if (++steps >= 2 * kStepsPerCall) return false;
  }
  retired = std::exchange(policy_, std::exchange(handover_, nullptr)->finish());
  return true;
}

bool Residency::evict_towards(std::size_t capacity) {
  const auto can_evict = [&] { return residents_ > capacity && readers_have_spare(); };
  const std::uint64_t last_eviction = evictions_ + kStepsPerCall;
  while (evictions_ < last_eviction && can_evict()) evict();
  size_.capacity = std::max(capacity, residents_);
  return can_evict();
}

bool Residency::continue_resize(Resizing& resizing) {
  using Stage = Resizing::Stage;
  if (!advance(resizing)) return false;
  if (resizing.stage == Stage::ResizePolicy) return true;
  resizing.stage = static_cast<Stage>(static_cast<int>(resizing.stage) + 1);
  return false;
}

// Returns whether the stage is over.
bool Residency::advance(Resizing& resizing) {
  using Stage = Resizing::Stage;
  const ShardSize size = resizing.size;
  switch (resizing.stage) {
    case Stage::Evict:
      return true;
    case Stage::Pack:
      return drop_ahead_towards(size.ahead) && (!resizing.shrinks || pack(resizing));
    case Stage::HandOver:
      return !resizing.shrinks || continue_switch(resizing.retired);
    case Stage::Reindex:
      return frames_.reindex(resizing.parts, 4 * kStepsPerCall);
    case Stage::ResizeFrames:
      frames_.resize(resizing.parts);
      return true;
    case Stage::ResizePolicy:
      if (!resizing.shrinks) policy_->resize({size.capacity, size.slots()});
      policy_capacity_ = size.capacity;
      size_ = size;
      break;
  }
  return true;
}

bool Residency::drop_ahead_towards(std::size_t frames) {
  for (std::size_t i = 0; i < kStepsPerCall && ahead_.size() > frames; ++i) {
    drop_unused_ahead(ahead_.oldest());
  }
  size_.ahead = std::min(size_.ahead, std::max(frames, ahead_.size()));
  return ahead_.size() <= frames;
}

bool Residency::pack(Resizing& resizing) {
  if (resizing.stand_in) {
    stand_in_ = resizing.stand_in.get();
    stand_in_->begin(std::exchange(policy_, std::move(resizing.stand_in)));
  }
  const auto on_move = [this](Slot from, Slot to) {
    stand_in_->note_move(from, to);
    const Role role = frames_[to].role;
    if (role != Role::Ahead && role != Role::Held) return;
    SlotList& list = role == Role::Ahead ? ahead_ : held_list_of(to);
    list.insert_after(from, to);
    list.remove(from);
  };
  if (!frames_.pack(resizing.size.slots(), 2 * kStepsPerCall, on_move)) return false;
  stand_in_ = nullptr;
  begin_switch(std::move(resizing.handover));
  return true;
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
