#pragma once

#include <array>
#include <atomic>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>

#include "daemon/cache/frames/mapping.hpp"
#include "daemon/cache/ledger/stamp.hpp"
#include "daemon/disk/disk.hpp"
#include "policies/containers/slot_list.hpp"
#include "policies/containers/tag_table.hpp"
#include "policies/handover.hpp"

namespace blkcache {

enum class Role : std::uint8_t {
  Free,
  Resident,  // the policy holds it
  Held,      // given up by the policy while dirty; once written, it is the first to go
  Leaving,   // evicted while dirty; freed once written
  Ahead,     // read ahead; the policy hears of it only when a client asks for it
};

// A frame in use always holds its block's latest contents, and a clean one matches the store.
struct Frame {
  BlockId block = 0;
  // Dirty: since when. Clean: when we wrote it to the store, or kLongAgo if we never did.
  Stamp stamp = kLongAgo;
  Role role = Role::Free;
  bool dirty = false;      // until a write of its latest contents has succeeded
  bool writing = false;    // a copy is on its way to the store
  bool rewritten = false;  // and is out of date already
  bool absorbed = false;   // the ledger knows that it was written to while it waited
  bool failed = false;     // the last attempt to write it failed
  bool lent = false;       // a loan of its bytes may not have ended yet
  Warmth warmth;

  bool is_dirty_since(Stamp cutoff) const { return dirty && stamp <= cutoff; }
  Resident resident() const { return {block, dirty, warmth}; }
};

// Frames, their memory, and the index that finds them. Not thread-safe.
class FrameTable {
 public:
  // It holds slots alone, since their frames say which block they have.
  using Index = TagTable<Slot>;

  // Keeps the bytes of some frames as they are, even with the shard's lock released. Whoever wants
  // to change them waits meanwhile, so it must end before its thread waits or uses the cache again.
  class Loan {
   public:
    Loan() = default;
    Loan(const Loan&) = delete;
    ~Loan() {
      if (lender_ != nullptr) lender_->loans_.fetch_sub(1, std::memory_order_release);
    }
    ReadSink::Parts parts() const { return std::span(parts_).first(count_); }

   private:
    friend FrameTable;
    FrameTable* lender_ = nullptr;
    std::array<std::span<const std::byte>, ReadSink::kMaxParts> parts_;
    std::size_t count_ = 0;
  };

  // For another number of slots. The table swaps them for its own.
  struct Parts {
    explicit Parts(std::size_t slots);  // throws std::bad_alloc

    Index index;
    SlotLinks links;
    Mapping unused_frames;
    Mapping unused_data;
  };

  FrameTable(std::size_t slots, std::uint32_t block_size);
  FrameTable(const FrameTable&) = delete;

  std::size_t slots() const { return links_.size(); }
  // No slot at or above this is in use.
  Slot high_water() const { return high_water_; }

  Slot find(BlockId block) const { return index_.entry_or(place_of(block), kNoSlot); }
  Frame& operator[](Slot slot) { return frame(slot); }
  const Frame& operator[](Slot slot) const { return frame(slot); }
  const std::byte* data(Slot slot) const { return data_.data() + std::size_t{slot} * block_size_; }
  std::byte* data_to_change(Slot slot) {
    if (frame(slot).lent) [[unlikely]] {
      await_loans();
      frame(slot).lent = false;
    }
    return data_.data() + std::size_t{slot} * block_size_;
  }
  void lend(Slot slot, Loan& loan);

  // Hints to the processor: for find(), and then for using what it finds.
  void prefetch_index(BlockId block) const { index_.prefetch(block); }
  Slot guess(BlockId block) const { return index_.entry_or(index_.guess(block), kNoSlot); }
  void prefetch_frame(Slot slot) const {
    __builtin_prefetch(&frame(slot));
    __builtin_prefetch(data(slot), 0, 2);  // the processor fetches the rest by itself
  }

  // A slot must be free. The caller gives the frame its role and its contents.
  Slot allocate(BlockId block);
  void release(Slot slot);

  // For lists of frames in use; the table links only the free ones.
  SlotLinks& links() { return links_; }

  // A change of size takes these three in turn, and the table may be used between any two calls.
  // The first two are called until they return true, and do about `steps` of work each time.
  //
  // Moves frames to slots below `slots`, and tells of each. No more than that may be in use, now
  // or later. The caller mends its own lists.
  bool pack(std::size_t slots, std::size_t steps,
            const std::function<void(Slot from, Slot to)>& on_move);
  bool reindex(Parts& parts, std::size_t steps);
  // Only growth throws std::bad_alloc, and leaves the number of slots as it was.
  void resize(Parts& parts);

 private:
  Frame& frame(Slot slot) const {
    assert(slot < slots());
    return reinterpret_cast<Frame*>(frames_.data())[slot];
  }
  [[gnu::always_inline]] Index::Place place_of(BlockId block) const {
    return index_.find(block, [&](Slot slot) { return frame(slot).block == block; });
  }
  void await_loans() const;
  void map(std::size_t slots);
  Slot find_hole(std::size_t slots, std::size_t& steps);
  void move(Slot from, Slot to);

  std::size_t block_size_;
  Mapping data_;
  Mapping frames_;
  Index index_{0};
  SlotLinks links_;
  SlotList free_{links_};
  Slot high_water_ = 0;
  std::atomic<unsigned> loans_ = 0;

  // During a change of size.
  Slot next_hole_ = 0;
  Index* next_index_ = nullptr;
  Slot reindexed_ = 0;  // frames below this are in the next index too
};

}  // namespace blkcache
