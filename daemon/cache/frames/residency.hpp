#pragma once

#include <cstddef>
#include <memory>

#include "daemon/cache/frames/dirty_frames.hpp"
#include "daemon/cache/frames/frame_table.hpp"
#include "daemon/cache/frames/resizing.hpp"
#include "daemon/disk/stats.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// One of a shard's two jobs: which blocks have a frame. It alone allocates and frees frames, gives
// them their roles, and speaks to the policy.
//
// Invariants:
// - The policy holds exactly the Resident frames. They and the Held ones count as residents(), of
//   which there are at most `capacity`.
// - A Leaving frame is dirty; it is freed as soon as it is clean.
// - A Held frame stays after it is written, until its place is needed, so that a failed sync can
//   still be made good. It goes back to the policy before it is dirtied again.
// - An Ahead frame is clean, and there are at most `ahead` of them.
// - So whoever finds room by the tests below also finds a free frame, and never waits for one.
class Residency {
 public:
  Residency(ShardSize size, const PolicySpec& policy, FrameTable& frames, DirtyFrames& dirty);

  const ShardSize& size() const { return size_; }
  std::size_t residents() const { return residents_; }
  std::size_t leaving() const { return leaving_; }
  // Writers leave a quarter of the spare frames to readers.
  bool writers_have_spare() const { return leaving_ < size_.spare - size_.spare / 4; }
  bool readers_have_spare() const { return leaving_ < size_.spare; }
  bool has_free_room() const { return residents_ < size_.capacity && readers_have_spare(); }

  bool would_admit(BlockId block) const { return policy_->admits(block); }
  void note_declined(BlockId block) { policy_->on_miss(block, Op::Write); }
  // Tells the policy of a miss. If it wants the block, this makes a place for it, which one of the
  // next two calls must take. While dirty frames must be held, it fails if no clean one comes up
  // soon.
  bool offer(BlockId block, Op op) { return offer(block, op, dirty_.must_be_held()); }
  // The same for a block that must not be lost, even if a dirty one has to leave for it.
  bool insist(BlockId block) { return offer(block, Op::Write, false); }
  Slot admit(BlockId block, Op op);
  void make_resident(Slot slot, Op op);

  void note_hit(Slot slot, Op op) {
    frames_[slot].warmth.note_hit();
    if (frames_[slot].role == Role::Held) [[unlikely]] {
      give_back_to_policy(slot, op);
    } else {
      policy_->on_hit(slot, op);
    }
  }
  void note_past_hits(Slot slot, Warmth warmth) {
    frames_[slot].warmth = warmth;
    policy_->on_past_hits(slot, warmth.hits());
  }
  void prefetch(Slot slot) const { policy_->prefetch(slot); }
  // The frame has just become clean.
  void note_clean(Slot slot, bool keep);
  // For a Held frame.
  void give_back_to_policy(Slot slot, Op op);
  // Dirty or not, a Held frame first.
  void evict();
  void drop(Slot slot);

  // kNoSlot if read-ahead is off.
  Slot add_ahead(BlockId block);
  void note_ahead_used() { ++ahead_counts_.used; }
  void drop_unused_ahead(Slot slot);

  // A switch of policy, in steps. The last returns false until it is done, and then leaves the old
  // policy for the caller to free.
  void begin_switch(std::unique_ptr<Handover> handover);
  bool continue_switch(std::unique_ptr<Policy>& retired);

  // A shrink evicts a batch a call, and returns whether another call could evict more.
  bool is_smaller(ShardSize size) const { return size.capacity < policy_capacity_; }
  bool evict_towards(std::size_t capacity);
  // The other stages, a little at a time. All must fit. Returns false until it is done. Only growth
  // throws std::bad_alloc.
  bool continue_resize(Resizing& resizing);
  bool has_size(ShardSize size) const {
    return size == size_ && size.slots() == frames_.slots() && size.capacity == policy_capacity_;
  }

  void add_stats(Stats& stats) const;

 private:
  bool has_clean_resident() const { return dirty_.count() - leaving_ < residents_; }
  std::size_t held() const { return held_dirty_.size() + held_clean_.size(); }
  SlotList& held_list_of(Slot slot) { return frames_[slot].dirty ? held_dirty_ : held_clean_; }
  SlotList& first_held_list() { return held_clean_.empty() ? held_dirty_ : held_clean_; }
  bool offer(BlockId block, Op op, bool holds_dirty);
  void evict_clean();
  void begin_leaving(Slot slot);
  void end_role(Slot slot);
  bool drop_ahead_towards(std::size_t frames);
  bool advance(Resizing& resizing);
  bool pack(Resizing& resizing);

  ShardSize size_;
  FrameTable& frames_;
  DirtyFrames& dirty_;
  std::unique_ptr<Policy> policy_;
  std::size_t policy_capacity_ = size_.capacity;  // more, once a shrink has begun to evict
  Handover* handover_ = nullptr;                  // what the policy is, during a switch
  RenumberedPolicy* stand_in_ = nullptr;          // and while frames move
  SlotList ahead_{frames_.links()};
  SlotList held_dirty_{frames_.links()};
  SlotList held_clean_{frames_.links()};
  std::size_t residents_ = 0;
  std::size_t leaving_ = 0;

  std::uint64_t admissions_ = 0;
  std::uint64_t evictions_ = 0;
  ReadAheadStats ahead_counts_;
};

}  // namespace blkcache
