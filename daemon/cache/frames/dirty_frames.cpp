#include "daemon/cache/frames/dirty_frames.hpp"

#include <cassert>
#include <utility>

namespace blkcache {

void DirtyFrames::note_client_write(Frame& frame) {
  ledger_.note_write(frame.block);
  if (!frame.dirty) {
    mark_dirty(frame);
  } else if (frame.writing && !frame.rewritten) {
    frame.rewritten = true;
  } else {
    ++writes_absorbed_;
    if (!frame.writing && must_be_held() && !std::exchange(frame.absorbed, true)) {
      report(Change::Rewritten, frame);
    }
    return;
  }
  deferral_.note_dirtied_block();
}

void DirtyFrames::mark_dirty(Frame& frame) {
  assert(!frame.dirty && !frame.writing && !frame.rewritten && !frame.failed);
  assert(frame.role == Role::Resident);
  frame.dirty = true;
  frame.stamp = stamps_.now();
  ++count_;
  ages_.add(frame.stamp);
  report(Change::Dirtied, frame);
}

void DirtyFrames::mark_failed(Frame& frame, bool failed) {
  assert(frame.dirty || !failed);
  if (std::exchange(frame.failed, failed) != failed) ledger_.count_failed(failed ? 1 : -1);
  // It is due in every sweep from now on.
  if (failed) ages_.note_failure(std::exchange(frame.stamp, kLongAgo));
}

void DirtyFrames::note_evicted(const Frame& frame) {
  assert(frame.dirty && frame.role == Role::Leaving);
  if (!frame.writing) report(Change::Evicted, frame);
}

void DirtyFrames::note_hold_changed(const Frame& frame) {
  assert(frame.dirty);
  if (!frame.writing) report(frame.role == Role::Held ? Change::Held : Change::NoLongerHeld, frame);
}

void DirtyFrames::ask_for_writes(std::size_t frames) {
  assert(frames <= count_);
  writes_wanted_ = frames;
  report_starving();
}

void DirtyFrames::report_starving() {
  const bool is_starved = writing_ < writes_wanted_;
  if (std::exchange(is_starved_, is_starved) != is_starved) {
    ledger_.count_starved(is_starved ? 1 : -1);
  }
}

void DirtyFrames::note_dropped(const Frame& frame) {
  assert(!frame.dirty && !frame.writing);
  uncached_.add({frame.block, frame.block + 1}, frame.stamp);
}

void DirtyFrames::begin_write(Frame& frame) {
  assert(frame.dirty && !frame.writing && !frame.rewritten);
  frame.writing = true;
  frame.absorbed = false;
  ++writing_;
  report(Change::WriteBegun, frame);
  report_starving();
}

void DirtyFrames::end_write(Frame& frame, WriteEnd end, Stamp began, Stamp ended) {
  assert(frame.dirty && frame.writing && count_ > 0);
  assert(began <= ended);
  const bool succeeded = end != WriteEnd::Failed;
  if (end == WriteEnd::Trimmed) ended = kLongAgo;  // no sync can lose what nobody wants
  frame.writing = false;
  --writing_;
  frame.dirty = std::exchange(frame.rewritten, false) || !succeeded;
  if (succeeded) {
    ages_.remove(std::exchange(frame.stamp, frame.dirty ? began : ended));
    if (frame.dirty) ages_.add(began);
  }
  mark_failed(frame, !succeeded);
  report(frame.dirty ? Change::WrittenStillDirty : Change::WrittenClean, frame);
  if (!frame.dirty) {
    --count_;
  } else if (frame.role == Role::Leaving) {
    note_evicted(frame);
  } else if (frame.role == Role::Held) {
    note_hold_changed(frame);
  }
}

void DirtyFrames::redo_if_unsynced(Frame& frame) {
  if (frame.dirty || frame.stamp > uncached_.synced()) redo(frame);
}

void DirtyFrames::redo(Frame& frame) {
  if (frame.writing) {
    frame.rewritten = true;
  } else if (!frame.dirty) {
    mark_dirty(frame);
    mark_failed(frame, true);
  }
}

void DirtyFrames::add_stats(Stats& stats) const {
  stats.cache.dirty_blocks += count_;
  stats.cache.writes_absorbed += writes_absorbed_;
  const Stamp now = stamps_.now();
  const std::chrono::nanoseconds age(now - std::min(now, ages_.oldest()));
  stats.writeback.oldest_dirty_seconds =
      std::max(stats.writeback.oldest_dirty_seconds, std::chrono::duration<double>(age).count());
}

}  // namespace blkcache
