#include "tools/lab/sim/simulation.hpp"

#include <algorithm>
#include <future>
#include <span>
#include <utility>

#include "backends/to_size.hpp"
#include "tools/lab/sim/self_tuning.hpp"
#include "tools/lab/sim/traffic_simulation.hpp"
#include "tools/lab/trace/progress_line.hpp"

namespace blkcache {
namespace {

// The index of a smaller cache stays close to the processor, so that prefetching only adds work.
constexpr std::size_t kLeastBlocksToPrefetch = 1 << 16;
constexpr std::size_t kRequestsAhead = 1;
constexpr std::uint64_t kBlocksAhead = 32;

class Simulation {
 public:
  // A cache that cannot fill behaves alike at any size, so it need not take the memory.
  Simulation(const Bench& bench, const Run& run, std::atomic<std::uint64_t>& accesses_done)
      : bench_(bench),
        accesses_done_(accesses_done),
        cache_(run.variant.spec, to_size(std::min<std::uint64_t>(run.blocks, total_accesses() + 1)),
               bench.future),
        write_back_(cache_, run.blocks, bench.writes.for_ranked_runs(), bench.writes.costs,
                    [this](BlockRange blocks) { wrote(blocks); }),
        result_{.run = run} {
    if (is_auto(run.variant.spec)) tuning_.emplace(cache_, run.variant.spec);
    if (bench.axis) result_.write_plot = std::make_unique<WritePlot>();
  }

  RunResult run() && {
    Spool::Cursor cursor(bench_.trace);
    while (cursor.next(request_)) {
      if (cache_.capacity() >= kLeastBlocksToPrefetch) prefetch(cursor.upcoming());
      sweep_for_age_until(request_.time_us);
      serve();
      if (request_.fua) settle(blocks_touched(request_));
      write_back_.keep_dirty_limit();
      if (tuning_) tuning_->observe(request_);
    }
    if (tuning_) result_.tuned = {tuning_->switches(), tuning_->active().name};
    result_.dirty_at_end = cache_.dirty_count();
    flush();
    result_.cache = cache_.counters();
    result_.device_writes = write_back_.counts();
    return std::move(result_);
  }

 private:
  std::uint64_t total_accesses() const { return bench_.trace.summary().accesses; }

  void prefetch(std::span<const TraceRequest> upcoming) const {
    if (upcoming.size() <= kRequestsAhead) return;
    const BlockRange blocks = blocks_touched(upcoming[kRequestsAhead]).prefix(kBlocksAhead);
    for (BlockId block = blocks.first; block != blocks.end; ++block) cache_.prefetch_index(block);
  }

  void sweep_for_age_until(std::uint64_t time_us) {
    while (const auto sweep_us = write_back_.advance_to_sweep(time_us)) {
      now_us_ = *sweep_us;
      write_back_.sweep_for_age();
    }
    now_us_ = time_us;
  }

  void serve() {
    if (request_.op == TraceOp::Read) {
      read();
    } else if (request_.op == TraceOp::Write) {
      write();
    } else if (request_.op == TraceOp::Flush) {
      flush();
    } else if (const BlockRange blocks = blocks_covered_whole(request_); !blocks.empty()) {
      write_back_.trim(blocks);
      log(request_for(TraceOp::Trim, blocks));
    }
  }

  void read() {
    const BlockRange blocks = blocks_touched(request_);
    for (BlockId block = blocks.first; block != blocks.end; ++block) {
      if (!write_back_.access(block, Op::Read).hit) extend(TraceOp::Read, reading_, block);
      count_access();
    }
    finish(TraceOp::Read, reading_);
  }

  void write() {
    const BlockRange blocks = blocks_touched(request_);
    const BlockRange whole = blocks_covered_whole(request_);
    for (BlockId block = blocks.first; block != blocks.end; ++block) {
      const auto outcome = write_back_.access(block, Op::Write);
      if (!outcome.is_cached) {
        extend(TraceOp::Write, bypassing_, block);
      } else if (!outcome.hit && (block < whole.first || block >= whole.end)) {
        extend(TraceOp::Read, reading_, block);
      }
      count_access();
    }
    finish(TraceOp::Read, reading_);
    finish(TraceOp::Write, bypassing_);
  }

  void count_access() {
    if (++accesses_ >= column_end_) finish_columns();
  }

  // Adjacent blocks of one request go to the device together.
  void extend(TraceOp op, BlockRange& pending, BlockId block) {
    if (block != pending.end || pending.size() == kMaxDeviceBlocks) finish(op, pending);
    pending = {pending.empty() ? block : pending.first, block + 1};
  }

  void finish(TraceOp op, BlockRange& pending) {
    if (pending.empty()) return;
    if (op == TraceOp::Write) {
      write_back_.write(pending);
    } else {
      ++result_.device_reads;
      result_.device_read_blocks += pending.size();
      log(request_for(op, pending));
    }
    pending = {};
  }

  void flush() {
    write_back_.flush();
    log({TraceOp::Flush});
  }

  void settle(BlockRange blocks) {
    write_back_.write_dirty(blocks);
    log({TraceOp::Flush});
  }

  void wrote(BlockRange blocks) {
    log(request_for(TraceOp::Write, blocks));
    if (!result_.write_plot) return;
    const std::size_t column = std::min(column_, WritePlot::kColumns - 1);
    const std::size_t last_row = bench_.axis->row_of(blocks.end - 1);
    for (std::size_t row = bench_.axis->row_of(blocks.first); row <= last_row; ++row) {
      result_.write_plot->marks.set(row * WritePlot::kColumns + column);
    }
  }

  void log(TraceRequest to_device) const {
    if (result_.run.after_cache == nullptr) return;
    to_device.time_us = now_us_;
    result_.run.after_cache->write(to_device);
  }

  // The trace is cut into as many stages as the plot has columns; a short one skips some.
  void finish_columns() {
    accesses_done_ += accesses_ - std::exchange(accesses_reported_, accesses_);
    while (accesses_ >= column_end_ && column_ < WritePlot::kColumns) {
      if (result_.write_plot) {
        result_.states.push_back(tuning_ ? tuning_->state() : cache_.policy().state());
      }
      column_end_ = total_accesses() * (++column_ + 1) / WritePlot::kColumns;
    }
  }

  const Bench& bench_;
  std::atomic<std::uint64_t>& accesses_done_;
  CacheModel cache_;
  std::optional<SelfTuning> tuning_;
  SimulatedWriteBack write_back_;
  RunResult result_;
  TraceRequest request_;
  std::uint64_t now_us_ = 0;
  BlockRange reading_;
  BlockRange bypassing_;
  std::uint64_t accesses_ = 0;
  std::uint64_t accesses_reported_ = 0;
  std::size_t column_ = 0;
  std::uint64_t column_end_ = total_accesses() / WritePlot::kColumns;
};

}  // namespace

RunResult simulate(const Bench& bench, const Run& run, std::atomic<std::uint64_t>& accesses_done) {
  RunResult result = Simulation(bench, run, accesses_done).run();
  if (bench.journal && run.asked_for) {
    result.comparison = compare_journal(bench, run, *bench.journal, accesses_done);
  }
  return result;
}

std::vector<RunResult> simulate_all(const Bench& bench, const std::vector<Run>& runs,
                                    unsigned jobs) {
  std::vector<RunResult> results(runs.size());
  std::atomic<std::size_t> next_run = 0;
  std::atomic<std::uint64_t> accesses_done = 0;
  const auto work = [&] {
    try {
      for (std::size_t i = next_run++; i < runs.size(); i = next_run++) {
        results[i] = simulate(bench, runs[i], accesses_done);
      }
    } catch (...) {
      next_run = runs.size();
      throw;
    }
  };
  std::vector<std::future<void>> workers(std::min<std::size_t>(jobs, runs.size()));
  for (std::future<void>& worker : workers) worker = std::async(std::launch::async, work);

  std::uint64_t passes = 0;
  for (const Run& run : runs) passes += bench.journal && run.asked_for ? 1 + kComparisonPasses : 1;
  ProgressLine progress;
  for (std::future<void>& worker : workers) {
    do {
      progress.show_bar("simulating", accesses_done, passes * bench.trace.summary().accesses);
    } while (worker.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready);
    worker.get();
  }
  return results;
}

RunResult simulate_no_cache(const Spool& trace, std::uint64_t erase_block_bytes) {
  RunResult result{.run = {.variant = {.label = "no cache"}}};
  Spool::Cursor cursor(trace);
  for (TraceRequest request; cursor.next(request);) {
    const BlockRange blocks = blocks_touched(request);
    if (!request.transfers_data() || blocks.empty()) continue;
    if (request.op == TraceOp::Read) {
      result.cache.read_misses += blocks.size();
      ++result.device_reads;
      result.device_read_blocks += blocks.size();
    } else {
      result.cache.write_misses += blocks.size();
      result.device_writes.add(blocks, erase_block_bytes / kTraceBlockBytes);
    }
  }
  return result;
}

std::shared_ptr<const NextUses> foresee(const Spool& trace) {
  auto future = std::make_shared<NextUses>();
  ProgressLine progress;
  Spool::Cursor cursor(trace);
  for (TraceRequest request; cursor.next(request);) {
    if (!request.transfers_data()) continue;
    const BlockRange blocks = blocks_touched(request);
    for (BlockId block = blocks.first; block != blocks.end; ++block) {
      future->append(block);
      if (future->size() % 65536 == 0) {
        progress.show_bar("looking ahead", future->size(), trace.summary().accesses);
      }
    }
  }
  return future;
}

}  // namespace blkcache
