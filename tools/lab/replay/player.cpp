#include "tools/lab/replay/player.hpp"

#include <fmt/core.h>

#include <deque>
#include <random>
#include <span>
#include <thread>
#include <utility>
#include <vector>

#include "backends/io_waiter.hpp"
#include "backends/to_size.hpp"
#include "backends/unique_fd.hpp"
#include "daemon/metering/latency_histogram.hpp"
#include "tools/lab/replay/placement.hpp"
#include "tools/lab/replay/target.hpp"
#include "tools/lab/trace/progress_line.hpp"

namespace blkcache {
namespace {

using ReplayClock = std::chrono::steady_clock;

// What every NBD server takes. A longer request is played in pieces, one after another.
constexpr std::uint64_t kMaxPieceBytes = std::uint64_t{32} << 20;
constexpr std::uint64_t kMaxTrimPieceBytes = std::uint64_t{1} << 30;

struct OpTraits {
  IoKind kind;
  const char* name;
};
constexpr std::array kOpTraits{OpTraits{IoKind::Read, "read"}, OpTraits{IoKind::Write, "write"},
                               OpTraits{IoKind::Trim, "trim"}, OpTraits{IoKind::Sync, "flush"}};

struct alignas(kTraceBlockBytes) Page {
  std::array<std::uint64_t, kTraceBlockBytes / sizeof(std::uint64_t)> words;
};

class Player {
 public:
  Player(Backend& target, std::size_t depth, std::optional<double> speed)
      : speed_(speed),
        placement_(target.size_bytes(), target.alignment()),
        queue_(target.open_queue()) {
    if (placement_.usable_bytes() == 0) throw BackendError("the target is smaller than one block");
    while (idle_.size() < depth) idle_.push_back(&lanes_.emplace_back(*this));
  }

  ReplayResult play(const Spool& trace) {
    const ReplayClock::time_point started = ReplayClock::now();
    try {
      start_all(trace, started);
    } catch (...) {
      drain();
      throw;
    }
    drain();
    const ReplayClock::time_point drained = ReplayClock::now();
    for (std::size_t op = 0; op < latencies_.size(); ++op)
      result_.traffic[op].latencies = latencies_[op].summary();
    // The last sync belongs in the elapsed time, but is none of the trace's flushes.
    const ReplayClock::time_point sync_started = ReplayClock::now();
    if (unsynced_ && failure_.empty()) start({TraceOp::Flush});
    const auto elapsed = (drained - started) + (ReplayClock::now() - sync_started);
    if (!failure_.empty()) throw std::runtime_error(failure_);
    result_.elapsed_seconds = std::chrono::duration<double>(elapsed).count();
    return result_;
  }

 private:
  // Carries one request at a time.
  struct Lane final : Io {
    explicit Lane(Player& owner) : player(owner) {}
    void on_complete() override { player.finish_piece(*this); }

    Player& player;
    TraceOp op = TraceOp::Read;
    bool owes_sync = false;  // a Backend has no FUA, so a sync stands in for it
    Placed rest;
    ReplayClock::time_point started;
    std::vector<Page> read_pages;
    std::vector<Page> write_pages;
  };

  ReplayResult::Traffic& traffic(TraceOp op) {
    return result_.traffic[static_cast<std::size_t>(op)];
  }

  // Answers are collected meanwhile, so that the wait counts in no latency.
  void wait_until(ReplayClock::time_point due) {
    while (idle_.size() < lanes_.size() && ReplayClock::now() < due) waiter_.submit_and_reap();
    std::this_thread::sleep_until(due);
  }

  void start_all(const Spool& trace, ReplayClock::time_point started) {
    ProgressLine progress;
    std::uint64_t done = 0;
    Spool::Cursor cursor(trace);
    for (TraceRequest request; failure_.empty() && cursor.next(request);) {
      if (speed_) {
        const std::chrono::duration<double, std::micro> time(static_cast<double>(request.time_us) /
                                                             *speed_);
        wait_until(started + std::chrono::duration_cast<ReplayClock::duration>(time));
      }
      start(request);
      if (request.transfers_data())
        progress.show_bar("replaying", ++done, trace.summary().requests());
    }
  }

  // Returns once there is room for another.
  void start(const TraceRequest& request) {
    const bool is_flush = request.op == TraceOp::Flush;
    const Placed extent = placement_.place(request);
    if (extent.length == 0 && !is_flush) return;
    if (is_flush) drain();
    if (request.op != TraceOp::Read) unsynced_ = !is_flush;
    result_.wrapped_requests += extent.wrapped ? 1 : 0;
    result_.widened_requests += extent.widened ? 1 : 0;

    Lane& lane = *idle_.back();
    lane.op = request.op;
    lane.owes_sync = request.fua;
    lane.kind = kOpTraits[static_cast<std::size_t>(request.op)].kind;
    lane.rest = extent;
    lane.data = request.transfers_data() ? prepare_buffer(lane) : nullptr;
    idle_.pop_back();
    lane.started = ReplayClock::now();
    start_piece(lane);
    if (is_flush) drain();
    while (idle_.empty()) waiter_.submit_and_reap();
  }

  // Writes are noise, and no two pages are alike, so that no device can compress or share them.
  std::byte* prepare_buffer(Lane& lane) {
    const std::size_t needed =
        to_size(std::min(lane.rest.length, kMaxPieceBytes) - 1) / sizeof(Page) + 1;
    std::vector<Page>& pages = lane.op == TraceOp::Read ? lane.read_pages : lane.write_pages;
    const std::size_t had = pages.size();
    pages.resize(std::max(needed, had));
    if (lane.op == TraceOp::Write) {
      for (Page& page : std::span(pages).subspan(had))
        std::ranges::generate(page.words, std::ref(noise_));
      for (Page& page : std::span(pages).first(needed)) page.words[0] = noise_();
    }
    return reinterpret_cast<std::byte*>(pages.data());
  }

  void start_piece(Lane& lane) {
    lane.offset = lane.rest.offset;
    lane.length = std::min({lane.rest.length, placement_.usable_bytes() - lane.offset,
                            lane.op == TraceOp::Trim ? kMaxTrimPieceBytes : kMaxPieceBytes});
    lane.rest.offset = (lane.offset + lane.length) % placement_.usable_bytes();
    lane.rest.length -= lane.length;
    queue_->start(lane);
  }

  void finish_piece(Lane& lane) {
    if (lane.error != 0 && failure_.empty()) {
      const std::string range = fmt::format(" of {} bytes at {}", lane.length, lane.offset);
      failure_ = fmt::format(
          "the target failed a {}{}: {}",
          lane.kind == IoKind::Sync ? "flush" : kOpTraits[static_cast<std::size_t>(lane.op)].name,
          lane.length != 0 ? range : "", error_text(lane.error));
    }
    traffic(lane.op).bytes += lane.length;
    if (lane.rest.length != 0 && failure_.empty()) {
      start_piece(lane);
    } else if (std::exchange(lane.owes_sync, false) && failure_.empty()) {
      lane.kind = IoKind::Sync;
      lane.rest = {};
      start_piece(lane);
    } else {
      latencies_[static_cast<std::size_t>(lane.op)].record(ReplayClock::now() - lane.started);
      idle_.push_back(&lane);
    }
  }

  void drain() {
    while (idle_.size() < lanes_.size()) waiter_.submit_and_reap();
  }

  std::optional<double> speed_;
  Placement placement_;
  std::deque<Lane> lanes_;
  std::vector<Lane*> idle_;
  std::unique_ptr<IoQueue> queue_;
  IoWaiter waiter_{*queue_};
  std::mt19937_64 noise_{std::random_device()()};
  bool unsynced_ = false;
  std::string failure_;
  std::vector<FineLatencyHistogram> latencies_{kOpTraits.size()};
  ReplayResult result_;
};

}  // namespace

ReplayResult replay(const Spool& trace, Backend& target, std::size_t depth,
                    std::optional<double> speed) {
  return Player(target, depth, speed).play(trace);
}

}  // namespace blkcache
