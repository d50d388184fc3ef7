#pragma once

#include <cstddef>

#include "daemon/cache/frames/dirty_ages.hpp"
#include "daemon/cache/frames/frame_table.hpp"
#include "daemon/cache/ledger/write_back_state.hpp"
#include "daemon/disk/stats.hpp"

namespace blkcache {

// How a write, zeroing or trim of a dirty block ended.
enum class WriteEnd : std::uint8_t { Failed, Written, Zeroed, Trimmed };

// One of a shard's two jobs: which frames the store still lacks. It alone changes a frame's stamp
// and its flags dirty, writing, rewritten, absorbed and failed, and it keeps the ledger in step.
//
// Invariants:
// - A frame is dirty from a client's write until the store has taken its latest contents.
// - Only a dirty frame is writing or failed, and only a writing one is rewritten.
// - A frame is in the ledger if, and only if, it is dirty.
// - A frame never goes while it is dirty. One that goes before a sync has covered it is listed
//   among the uncached writes.
class DirtyFrames {
 public:
  explicit DirtyFrames(WriteBackState& state)
      : stamps_(state.stamps),
        ledger_(state.ledger),
        inbox_(ledger_.assign_inbox()),
        uncached_(state.sync.uncached()),
        deferral_(state.deferral) {}

  std::size_t count() const { return count_; }
  bool is_store_failing() const { return ledger_.is_failing(); }
  bool must_be_held() const { return ledger_.holds_dirty_blocks(); }

  void note_client_write(Frame& frame);
  void note_evicted(const Frame& frame);
  // The frame has become Held, or has ceased to be.
  void note_hold_changed(const Frame& frame);
  void note_dropped(const Frame& frame);

  // Has the cleaner go on until this many frames are being written. It must be at most count().
  void ask_for_writes(std::size_t frames);

  void begin_write(Frame& frame);
  // `began` is a stamp from before begin_write(), and `ended` one from when the store answered.
  void end_write(Frame& frame, WriteEnd end, Stamp began, Stamp ended);
  // After a failed sync. The frame is dirty again if that may have taken back its last write.
  void redo_if_unsynced(Frame& frame);
  // The store has lost its copy.
  void redo(Frame& frame);

  void add_stats(Stats& stats) const;

 private:
  using Change = DirtyLedger::Change;

  void report(Change change, const Frame& frame) { ledger_.report(inbox_, change, frame.block); }
  void mark_dirty(Frame& frame);
  void mark_failed(Frame& frame, bool failed);
  void report_starving();

  const StampSource& stamps_;
  DirtyLedger& ledger_;
  const DirtyLedger::InboxId inbox_;
  UncachedWrites& uncached_;
  Deferral& deferral_;
  std::size_t count_ = 0;
  std::size_t writing_ = 0;
  std::size_t writes_wanted_ = 0;
  bool is_starved_ = false;
  DirtyAges ages_;
  std::uint64_t writes_absorbed_ = 0;
};

}  // namespace blkcache
