#include "tools/lab/sim/traffic_simulation.hpp"

#include <algorithm>
#include <utility>

#include "backends/to_size.hpp"
#include "daemon/order/timing.hpp"
#include "tools/lab/sim/self_tuning.hpp"
#include "tools/lab/sim/simulated_journal.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kQuietTimeUs = std::chrono::microseconds(timing::kQuietTime).count();
constexpr std::uint64_t kTickUs = std::chrono::microseconds(timing::kTick).count();

WriteBackSettings settings_for(const Bench& bench) {
  WriteBackSettings settings = bench.writes.settings;
  if (!bench.trace.summary().has_times()) settings.max_age.reset();
  return settings;
}

class TrafficSimulation {
 public:
  TrafficSimulation(const Bench& bench, const Run& run, const JournalPlan& plan, bool has_journal)
      : trace_(bench.trace),
        defers_(has_journal && plan.mode == SimulatedMode::Deferred),
        cache_(run.variant.spec,
               to_size(std::min<std::uint64_t>(run.blocks, trace_.summary().accesses + 1)),
               bench.future),
        write_back_(cache_, run.blocks, settings_for(bench), bench.writes.costs,
                    [this](BlockRange blocks) { wrote(blocks); }),
        store_(bench.writes.settings.erase_block_bytes) {
    if (is_auto(run.variant.spec)) tuning_.emplace(cache_, run.variant.spec);
    if (has_journal) journal_.emplace(plan, bench.writes.settings.erase_block_bytes, store_);
  }

  void run(std::atomic<std::uint64_t>& accesses_done) {
    constexpr std::uint64_t kAccessesPerReport = 1 << 16;
    std::uint64_t reported = 0;
    Spool::Cursor cursor(trace_);
    for (TraceRequest request; cursor.next(request);) {
      pass_time_until(request.time_us);
      serve(request);
      if (tuning_) tuning_->observe(request);
      const std::uint64_t accesses = cache_.counters().accesses();
      if (accesses - reported >= kAccessesPerReport) {
        accesses_done += accesses - std::exchange(reported, accesses);
      }
    }
    write_back_.flush();
    if (unsynced_bytes_ != 0) sync();
    if (journal_) journal_->drain();
    accesses_done += cache_.counters().accesses() - reported;
  }

  Traffic to_store() const { return store_.traffic(); }
  Traffic to_journal() const { return journal_ ? journal_->traffic() : Traffic(); }

 private:
  // From the first flush that is answered from RAM to the next commit.
  struct Transaction {
    std::uint64_t room;
    std::uint64_t blocks;  // changed so far
  };

  void serve(const TraceRequest& request) {
    if (request.transfers_data()) {
      access(blocks_touched(request), request.op == TraceOp::Write ? Op::Write : Op::Read);
    } else if (request.op == TraceOp::Trim) {
      trim(blocks_covered_whole(request));
    }
    if (request.op == TraceOp::Flush) answer_flush(kAllBlocks);
    if (request.fua) answer_flush(blocks_touched(request));

    write_back_.keep_dirty_limit();
    if (!defers_ && unsynced_bytes_ >= timing::kMaxUnsyncedBytes) sync();
  }

  void access(BlockRange blocks, Op op) {
    BlockRange declined;
    for (BlockId block = blocks.first; block != blocks.end; ++block) {
      if (op == Op::Write) commit_if_full();
      const auto outcome = write_back_.access(block, op);
      if (outcome.became_dirty) note_change();
      if (op == Op::Read || outcome.is_cached) continue;
      note_change();
      if (block != declined.end || declined.size() == kMaxDeviceBlocks) {
        if (!declined.empty()) write_back_.write(declined);
        declined.first = block;
      }
      declined.end = block + 1;
    }
    if (!declined.empty()) write_back_.write(declined);
  }

  void note_change() {
    if (!first_change_us_) first_change_us_ = last_look_us_;
    if (transaction_) ++transaction_->blocks;
  }

  void trim(BlockRange blocks) {
    if (blocks.empty()) return;
    commit_if_full();
    note_change();
    write_back_.trim(blocks);
    note_unsynced(kTraceBlockBytes);
    if (journal_) journal_->trim(blocks);
  }

  void wrote(BlockRange blocks) {
    note_unsynced(blocks.size() * kTraceBlockBytes);
    if (journal_) {
      journal_->write(blocks);
    } else {
      store_.write(blocks);
    }
  }

  void note_unsynced(std::uint64_t bytes) {
    unsynced_bytes_ += bytes;
    last_write_us_ = now_us_;
  }

  void answer_flush(BlockRange blocks) {
    if (!defers_) {
      write_back_.write_dirty(blocks);
      sync();
      return;
    }
    commit_if_due(now_us_);
    if (!journal_ || !first_change_us_ || transaction_) return;
    const std::uint64_t room = journal_->room_for_transaction();
    if (room <= write_back_.dirty_blocks()) {
      commit();
    } else {
      journal_->begin_transaction();
      transaction_ = Transaction{.room = room - write_back_.dirty_blocks(), .blocks = 0};
    }
  }

  void commit_if_full() {
    if (transaction_ && transaction_->blocks >= transaction_->room) commit();
  }

  void commit_if_due(std::uint64_t time_us) {
    last_look_us_ = time_us;
    const std::optional<std::uint64_t> max_age_us = write_back_.max_age_us();
    const bool is_old =
        first_change_us_ && max_age_us && time_us - *first_change_us_ >= *max_age_us;
    if (is_old || (transaction_ && transaction_->blocks > transaction_->room / 2)) commit();
  }

  void sync() {
    unsynced_bytes_ = 0;
    if (journal_) {
      journal_->commit();
    } else {
      store_.sync();
    }
  }

  void commit() {
    write_back_.flush();
    sync();
    first_change_us_.reset();
    transaction_.reset();
  }

  void pass_time_until(std::uint64_t time_us) {
    if (defers_) {
      // Nothing changes between two requests, so only the last tick matters.
      const std::uint64_t tick_us = time_us - time_us % kTickUs;
      if (tick_us > now_us_) commit_if_due(tick_us);
    } else {
      sweep_for_age_until(time_us);
      sync_if_quiet_until(time_us);
    }
    now_us_ = time_us;
  }

  void sync_if_quiet_until(std::uint64_t time_us) {
    if (unsynced_bytes_ != 0 && time_us - last_write_us_ >= kQuietTimeUs) sync();
  }

  void sweep_for_age_until(std::uint64_t time_us) {
    while (const auto sweep_us = write_back_.advance_to_sweep(time_us, unsynced_bytes_ != 0)) {
      now_us_ = *sweep_us;
      sync_if_quiet_until(now_us_);
      write_back_.sweep_for_age();
      if (unsynced_bytes_ != 0) sync();
    }
  }

  const Spool& trace_;
  const bool defers_;
  CacheModel cache_;
  std::optional<SelfTuning> tuning_;
  SimulatedWriteBack write_back_;
  TrafficMeter store_;
  std::optional<SimulatedJournal> journal_;

  std::uint64_t now_us_ = 0;
  std::uint64_t last_write_us_ = 0;
  std::uint64_t unsynced_bytes_ = 0;

  // For deferred mode. As in Deferral, a change is as old as the last tick or flush before it.
  std::uint64_t last_look_us_ = 0;
  std::optional<std::uint64_t> first_change_us_;  // since the last commit
  std::optional<Transaction> transaction_;
};

}  // namespace

JournalComparison compare_journal(const Bench& bench, const Run& run, const JournalPlan& plan,
                                  std::atomic<std::uint64_t>& accesses_done) {
  const auto play = [&](bool has_journal) {
    TrafficSimulation simulation(bench, run, plan, has_journal);
    simulation.run(accesses_done);
    return std::pair(simulation.to_store(), simulation.to_journal());
  };
  const auto [store, journal] = play(true);
  return {.no_journal = play(false).first, .store = store, .journal = journal};
}

}  // namespace blkcache
