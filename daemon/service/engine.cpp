#include "daemon/service/engine.hpp"

#include "backends/remote/uri.hpp"
#include "config/policy_value.hpp"
#include "config/units.hpp"
#include "daemon/log/log.hpp"
#include "daemon/service/stop_report.hpp"
#include "policies/auto.hpp"

namespace blkcache {
namespace {

void announce(const Settings& settings) {
  const CacheSettings& cache = settings.cache;
  log::info("cache of {}, policy {}, mode {}", format_size(cache.size_bytes),
            to_string(cache.policy), to_string(cache.mode));
  const StoreKind& kind = settings.backing.kind;
  const WriteBackSettings& writeback = settings.writeback;
  log::info("backing.kind {} ({}): write order {}, erase blocks of {}, dirty limit {:.3g}%",
            kind.name, kind.evidence.empty() ? "as configured" : kind.evidence,
            to_string(writeback.order), format_size(writeback.erase_block_bytes),
            100 * writeback.dirty_limit);
  if (is_auto(cache.policy) && !cache.shadows) {
    log::warn("cache.shadows is off, so policy auto cannot switch and keeps its present candidate");
  }
  if (cache.mode == Mode::Deferred) {
    const auto& max_age = settings.writeback.max_age;
    log::warn(
        "mode deferred: fsync does not make data safe. A crash or power cut takes the disk back {}",
        max_age ? "by up to " + format_duration(*max_age) + " and one commit"
                : "to the last commit, WITH NO BOUND since writeback.max_age is off");
  }
  if (cache.mode == Mode::Unsafe) {
    log::warn(
        "MODE UNSAFE: FLUSH and FUA are ignored. A crash or power cut WILL LOSE DATA that clients "
        "were told is safe, and can destroy a filesystem. Use unsafe only for data you can remake");
  }
}

}  // namespace

Engine::Engine(ConfigSource source, const Settings& settings)
    : source_(std::move(source)),
      layers_(settings),
      backing_(settings.backing),
      settings_(settings) {
  try {
    cache_ = std::make_unique<Cache>(layers_.top().size_bytes(), settings, time_, side_threads_);
  } catch (const std::bad_alloc&) {
    throw std::runtime_error("cache.size: not enough memory (choose a smaller size)");
  }
  // A turn of write-back takes a millisecond, which a hit should not have to wait for.
  if (settings.workers > 1) {
    own_background_ = start_worker();
    own_background_->move_to_background();
  }
  while (workers_.size() < settings.workers) workers_.push_back(start_worker());
  background().call_and_wait([this] { cache_->start(); });

  layers_.announce();
  announce(settings);
  if (!settings.cache.warm_file.empty()) {
    warm_keeper_.emplace(
        WarmFile{settings.cache.warm_file, layers_.top().size_bytes(), settings.cache.block_size},
        *cache_, background(), side_threads_);
  }
}

std::unique_ptr<Worker> Engine::start_worker() {
  auto worker = std::make_unique<Worker>(layers_.top().open_queue());
  worker->loop().report_to(activity_);
  if (own_background_) worker->loop().run_beside(own_background_->loop());
  worker->start(cache_->add_worker(worker->loop(), worker->queue(), worker->buffers()));
  all_workers_.push_back(worker.get());
  return worker;
}

Engine::~Engine() {
  warm_keeper_.reset();
  background().spawn_and_wait([this]() -> Task<> {
    const auto turn = co_await operator_turn_.acquire(background().loop());
    co_await cache_->stop();
  });
  for (Worker* worker : all_workers_) worker->stop();
}

// FNV-1a, because the tag has to stay the same from one build to the next.
std::uint64_t Engine::owner_tag() const {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char letter : "blkcache " + layers_.top().identity()) {
    hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001b3;
  }
  return hash;
}

Stats Engine::stats() {
  Stats stats = cache_->stats();
  layers_.add_stats(stats);
  monitor_.update(stats);
  if (stats.backing.state == StoreState::Gone) cache_->note_store_gone();
  return stats;
}

Advice Engine::advice() {
  const Stats now = stats();
  Advice advice = cache_->advice();
  advice.client = now.client;
  advice.device = now.device;
  advice.has_journal = now.journal.state != JournalState::None;
  return advice;
}

void Engine::tick() {
  cache_->tick();
  if (store().presence().is_gone()) cache_->note_store_gone();
  if (!layers_.top().has_lost_writes()) return;
  background().spawn([this]() -> Task<> {
    const auto turn = operator_turn_.try_acquire();
    if (turn && layers_.top().has_lost_writes()) co_await cache_->sync();
  });
}

std::chrono::seconds Engine::watch() {
  if (activity_.is_resting()) tick();
  const Stats now = stats();
  if (is_busy(now)) activity_.note();
  if (warm_keeper_) warm_keeper_->save_in_background_if_due(now);
  return std::chrono::seconds(activity_.look());
}

// With what may never show as an event on a worker.
bool Engine::is_busy(const Stats& now) {
  constexpr auto kPastNextWatch = kIdleWatchInterval + std::chrono::milliseconds(500);
  const std::uint64_t operations = now.client.reads + now.client.writes + now.client.flushes +
                                   now.device.answers + now.journal.device.answers;
  return std::exchange(operations_at_last_watch_, operations) != operations ||
         now.device.in_flight + now.journal.device.in_flight > 0 || now.journal.apply_failing ||
         now.backing.state == StoreState::Unreachable || layers_.wants_tick() ||
         cache_->needs_ticks_within(kPastNextWatch);
}

void Engine::tick_threads() {
  for (Worker* worker : all_workers_) worker->tick();
  layers_.tick();
}

void Engine::reload(Done done) {
  activity_.note();
  background().spawn([this, done = std::move(done)]() -> Task<> {
    const auto turn = co_await operator_turn_.acquire(background().loop());
    const ControlResult result = co_await apply_config_file();
    if (!result.message.empty()) log::error("reload refused, nothing changed: {}", result.message);
    for (const std::string& note : result.notes) log::warn("{}", note);
    done(result);
  });
}

Task<ControlResult> Engine::apply_config_file() {
  if (draining_) co_return ControlResult::failure("the daemon is stopping");

  // Not on this thread: the file could be on the very device that it serves.
  std::vector<std::string> notes;
  std::optional<Settings> next;
  std::string complaint;
  co_await side_threads_.run(background().loop(), [&] {
    try {
      next = reload_settings(source_, settings_, &notes);
    } catch (const std::exception& error) {
      complaint = error.what();
    }
  });
  if (!next) co_return ControlResult::bad_request(complaint);

  const std::string obstacle = co_await cache_->reconfigure(*next);
  if (!obstacle.empty()) co_return ControlResult::failure(obstacle);
  settings_ = *next;
  layers_.follow(settings_);
  log::set_level(settings_.log_level);
  log::info("reloaded");
  announce(settings_);
  std::string note = co_await take_up_growth();
  if (!note.empty()) notes.push_back(std::move(note));
  co_return ControlResult::ok(notes);
}

// Returns a note for the operator, or nothing.
Task<std::string> Engine::take_up_growth() {
  bool has_answered = false;
  co_await side_threads_.run(background().loop(), [&] { has_answered = monitor_.notice_growth(); });
  if (!has_answered) {
    co_return std::string(
        "the backing store has not told its size within backing.timeout; if it has grown, reload "
        "once it answers again");
  }
  const std::uint64_t size = store().size_bytes();
  if (size <= background().disk().size_bytes()) co_return std::string();
  const int error = co_await cache_->grow(size);
  if (error != 0) {
    co_return fmt::format("the backing store has grown, but its old end cannot be read ({})",
                          error_text(error));
  }
  log::info("the backing store has grown to {} ({} bytes)", format_size(size), size);
  if (tell_of_growth_) co_await side_threads_.run(background().loop(), tell_of_growth_);
  co_return std::string();
}

void Engine::flush(Done done) {
  activity_.note();
  background().spawn([this, done = std::move(done)]() -> Task<> {
    const auto turn = co_await operator_turn_.acquire(background().loop());
    const int error = co_await cache_->flush();
    done(error == 0
             ? ControlResult::ok()
             : ControlResult::failure("cannot write to the backing device: " + cause_of(error)));
  });
}

std::string Engine::cause_of(int error) {
  const Stats now = stats();
  if (now.backing.state >= StoreState::Unreachable) return now.backing.cause;
  if (now.writeback.data_lost && error == EIO) return "an earlier sync failed";
  return error_text(error);
}

void Engine::begin_drain() {
  background().spawn([this]() -> Task<> {
    draining_ = true;
    const auto turn = co_await operator_turn_.acquire(background().loop());
    co_await cache_->begin_drain();
  });
}

int Engine::attempt_drain() {
  int error = 0;
  background().spawn_and_wait([this, &error]() -> Task<> {
    draining_ = true;
    const auto turn = co_await operator_turn_.acquire(background().loop());
    if (layers_.top().has_lost_writes()) co_await cache_->sync();
    error = co_await cache_->drain();
  });
  return error;
}

bool Engine::drain() {
  constexpr int kAttemptsWithoutProgress = 4;
  for (std::size_t index = 0; index < all_workers_.size(); ++index) {
    all_workers_[index]->spawn_and_wait([this, index] { return cache_->retire_worker(index); });
  }
  std::uint64_t fewest_dirty = std::numeric_limits<std::uint64_t>::max();
  for (int attempts = 1;; ++attempts) {
    const int cache_error = attempt_drain();
    const Leftover leftover = layers_.drain();
    const int error = leftover.error != 0 ? leftover.error : cache_error;
    const Stats now = stats();
    if (error == 0) {
      if (warm_keeper_) warm_keeper_->save();
      return report_drained(monitor_.verify_presence(), without_secrets(backing_.path),
                            backing_.read_only);
    }
    if (now.cache.dirty_blocks < fewest_dirty) {
      fewest_dirty = now.cache.dirty_blocks;
      attempts = 1;
    }
    const bool is_hopeless = now.backing.state == StoreState::Gone ||
                             (now.cache.dirty_blocks == 0 && leftover.error == 0);
    if (attempts == kAttemptsWithoutProgress || is_hopeless) {
      report_failed_drain(cache_->losses(), leftover, now.cache.block_size, cause_of(error));
      monitor_.await_answers();
      return false;
    }
    log::warn("cannot write everything back ({}); trying again", cause_of(error));
    std::this_thread::sleep_for(std::chrono::seconds(1));
  }
}

bool Engine::gives_up_on_hung_store() {
  const Stats now = stats();
  if (!monitor_.is_hung()) return false;
  if (now.journal.used_bytes > 0) {
    log::error(
        "the journal keeps what was committed; do not use the store until it has been replayed");
  }
  if (now.journal.flushes_at_risk > 0) {
    log::error("DATA LOST: the disk goes back by {:.0f} s, to before {} flushes that were deferred",
               now.journal.seconds_at_risk, now.journal.flushes_at_risk);
  }
  report_hung(cache_->losses(), now.cache.block_size);
  return true;
}

}  // namespace blkcache
