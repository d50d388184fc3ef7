#include "daemon/cache/writeback/cleaner.hpp"

#include "backends/unique_fd.hpp"
#include "daemon/log/log.hpp"
#include "daemon/order/timing.hpp"

namespace blkcache {
namespace {

constexpr std::chrono::seconds kRetryDelay(1);
constexpr double kGentlest = 1.0 / 64;  // one write at a time
constexpr double kOverdueIntensity = 0.25;

}  // namespace

void Cleaner::start() {
  clean_victims();
  clean_excess();
  clean_overdue();
  sync_when_due();
  commit_when_due();
}

Task<> Cleaner::stop() {
  stopping_ = true;
  state_.ledger.has_victims.signal();
  state_.ledger.over_limit.signal();
  ticked_.signal();
  sync_due_.signal();
  state_.deferral.may_be_due.signal();
  co_await loops_.all_done();
}

void Cleaner::tick() {
  const auto now = store_.now();
  excess_written_this_tick_ = 0;
  // Waking the worker for nothing would be most of an idle daemon's work.
  state_.ledger.remind();
  if (is_age_sweep_due(now) && is_all_stable()) last_age_sweep_ = now;
  if (is_age_sweep_due(now) || state_.ledger.is_failing() || reported_failing_) ticked_.signal();
  if (is_sync_due(now)) sync_due_.signal();
  if (is_commit_due()) state_.deferral.may_be_due.signal();
  const bool is_behind = state_.deferral.risk(now).is_past_bound;
  if (reported_behind_.exchange(is_behind) == is_behind) return;
  if (is_behind) {
    log::warn("commits have fallen behind writeback.max_age, so flushes wait for them");
  } else {
    log::info("commits have caught up");
  }
}

bool Cleaner::has_work_by(std::chrono::nanoseconds time) const {
  const bool is_in_trouble = state_.ledger.is_failing() || state_.sync.last_sync_failed() ||
                             reported_failing_ || reported_behind_;
  const bool has_excess = state_.ledger.waiting_blocks() > state_.ledger.limit_blocks();
  const auto max_age = live_.max_age.load();
  const bool is_commit_overdue = max_age.count() >= 0 && state_.deferral.risk(time).age > max_age;
  return is_in_trouble || has_excess || is_commit_overdue || is_sync_due(time) ||
         (is_age_sweep_due(time) && !is_all_stable());
}

// In this order, since a block counts as unsynced before it leaves the ledger.
bool Cleaner::is_all_stable() const {
  return state_.ledger.is_empty() && !state_.sync.has_unsynced();
}

bool Cleaner::is_commit_due() {
  return state_.deferral.is_commit_due(store_.now(), store_.transaction_room() > 0);
}

// While flushes are deferred, commits take the place of these two.
bool Cleaner::is_sync_due(std::chrono::nanoseconds now) const {
  return !state_.deferral.is_engaged() && state_.sync.is_sync_due(now);
}

bool Cleaner::is_age_sweep_due(std::chrono::nanoseconds now) const {
  if (state_.deferral.is_engaged()) return false;
  const auto max_age = live_.max_age.load();
  return max_age.count() >= 0 && now >= last_age_sweep_.load() + max_age / timing::kAgeSweeps;
}

bool Cleaner::may_write() const {
  if (stopping_) return false;
  return !state_.ledger.is_failing() || store_.now() >= state_.last_error_time.load() + kRetryDelay;
}

// 0 at the dirty limit, rising to 1 when the whole cache is dirty, or writers wait for it.
double Cleaner::pressure() const {
  if (state_.ledger.has_starved_shard()) return 1;
  const auto limit = static_cast<double>(state_.ledger.limit_blocks());
  const double excess = static_cast<double>(state_.ledger.waiting_blocks()) - limit;
  const double headroom = static_cast<double>(live_.capacity_blocks) - limit;
  return headroom <= 0 ? 0 : std::clamp(excess / headroom, 0.0, 1.0);
}

Detached Cleaner::clean_victims() {
  loops_.add();
  DirtyWriter writer(store_, shards_, state_, state_.sweep_staging);
  while (!stopping_) {
    co_await state_.ledger.has_victims.wait(store_.executor());
    while (may_write()) {
      const auto turn = co_await state_.sweep_turn.acquire(store_.executor());
      const Sweep sweep{.range = state_.ledger.plan_for_victims()};
      if (sweep.range.empty()) break;
      co_await writer.start(sweep);
    }
  }
  co_await writer.finish();
  loops_.done();
}

// Pressure sets how many writes are in flight and, while clients read from the store, also how
// much is written in a tick.
Detached Cleaner::clean_excess() {
  loops_.add();
  DirtyWriter writer(store_, shards_, state_, state_.sweep_staging);
  while (!stopping_) {
    co_await state_.ledger.over_limit.wait(store_.executor());
    while (may_write() && pressure() > 0) {
      const double quota = pressure() * static_cast<double>(live_.capacity_blocks) / 4;
      if (store_.gate().clients_are_reading() && !state_.ledger.has_starved_shard() &&
          static_cast<double>(excess_written_this_tick_) > quota)
        break;

      const auto turn = co_await state_.sweep_turn.acquire(store_.executor());
      if (pressure() == 0) break;
      const Sweep sweep{.range = state_.ledger.plan_for_background(),
                        .intensity = kGentlest + pressure()};
      if (sweep.range.empty()) break;
      const std::uint64_t blocks = co_await writer.start(sweep);
      excess_written_this_tick_ += blocks;
    }
  }
  co_await writer.finish();
  loops_.done();
}

Detached Cleaner::clean_overdue() {
  loops_.add();
  DirtyWriter writer(store_, shards_, state_, state_.sweep_staging);
  while (!stopping_) {
    co_await ticked_.wait(store_.executor());
    report_health();
    const auto now = store_.now();
    const auto max_age = live_.max_age.load();
    const bool is_aging = max_age.count() >= 0;
    const bool sweep_due = is_age_sweep_due(now);
    if (!may_write() || (!sweep_due && !state_.ledger.is_failing())) continue;

    const auto old_enough = now - (max_age - max_age / timing::kAgeSweeps);
    const bool any_old = is_aging && old_enough.count() > 0;
    co_await sweep_overdue(writer, any_old ? static_cast<Stamp>(old_enough.count()) : kLongAgo);
    co_await writer.finish();
    if (!sweep_due) continue;
    last_age_sweep_ = now;
    // Age bounds what a power cut can take only if the store's own cache is emptied too.
    if (state_.sync.has_unsynced()) co_await flusher_.sync_if_needed();
  }
  loops_.done();
}

Detached Cleaner::sync_when_due() {
  loops_.add();
  while (!stopping_) {
    co_await sync_due_.wait(store_.executor());
    if (!stopping_ && is_sync_due(store_.now())) co_await flusher_.sync_if_needed();
  }
  loops_.done();
}

Detached Cleaner::commit_when_due() {
  loops_.add();
  bool was_failing = false;
  while (!stopping_) {
    co_await state_.deferral.may_be_due.wait(store_.executor());
    if (stopping_ || !is_commit_due()) continue;
    const int error = co_await flusher_.flush();
    if (std::exchange(was_failing, error != 0) || error == 0) continue;
    log::error("cannot commit ({}); until that works again, flushes are not deferred, and fail",
               error_text(error));
  }
  loops_.done();
}

// An error ends it, and the next one goes on from there, so one bad block cannot hold up the rest.
Task<> Cleaner::sweep_overdue(DirtyWriter& writer, Stamp cutoff) {
  while (may_write()) {
    const BlockRange rest{overdue_hand_, kAllBlocks.end};
    const BlockRange due = co_await writer.find_due(rest, cutoff);
    if (due.empty()) {
      overdue_hand_ = 0;
      break;
    }
    const BlockRange cluster{state_.ledger.cluster_of(due.first).first,
                             state_.ledger.cluster_of(due.end - 1).end};
    const Sweep sweep{.range = {std::max(cluster.first, overdue_hand_), cluster.end},
                      .intensity = kOverdueIntensity};
    overdue_hand_ = cluster.end;
    const auto turn = co_await state_.sweep_turn.acquire(store_.executor());
    co_await writer.start(sweep);
  }
}

void Cleaner::report_health() {
  const bool failing = state_.ledger.is_failing();
  if (reported_failing_.exchange(failing) == failing || store_.gate().is_gone) return;
  if (failing) {
    log::error("cannot write to the backing device ({}); dirty data stays cached and is retried",
               error_text(state_.last_error));
  } else {
    log::info("writes to the backing device work again");
  }
}

}  // namespace blkcache
