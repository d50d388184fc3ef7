#include "daemon/cache/cache.hpp"

#include "daemon/cache/requests/cached_disk.hpp"
#include "daemon/cache/tuning/reconfigurer.hpp"
#include "daemon/cache/tuning/warmer.hpp"
#include "daemon/cache/writeback/cleaner.hpp"

namespace blkcache {

// What all workers share. Only this file sees it whole; each part is handed what it uses.
struct Cache::Shared {
  Shared(std::uint64_t disk_bytes, const Settings& settings, const TimeSource& time)
      : geometry(disk_bytes, settings.cache.block_size),
        shards(settings.cache, settings.workers, write_back),
        gate{geometry, time, write_back.stamps, write_back.sync, write_back.deferral,
             // A journal tells which of its two devices has failed.
             IoMeter(settings.journal.is_on() ? "" : "the backing device")},
        watchers(time) {}

  Geometry geometry;
  LiveSettings live{};
  WriteBackState write_back;
  ShardSet shards;
  StoreGate gate;
  RequestWatchers watchers;
};

struct Cache::PerWorker {
  PerWorker(Shared& shared, Executor& executor, IoQueue& queue, BufferPool& buffers, bool read_only)
      : store(shared.gate, executor, queue, buffers),
        disk(store, shared.shards, shared.write_back, shared.live, shared.watchers, read_only) {}

  StoreAccess store;
  CachedDisk disk;
};

// What runs on the first worker alone.
struct Cache::Background {
  Background(Shared& shared, StoreAccess& store, SideWork& side_work, const Settings& settings)
      : reconfigurer(store, shared.shards, shared.write_back, shared.live, shared.watchers.advisor,
                     side_work, settings),
        flusher(store, shared.shards, shared.write_back),
        cleaner(store, shared.shards, shared.write_back, shared.live),
        warmer(store, shared.shards, shared.live) {}

  Reconfigurer reconfigurer;
  Flusher flusher;
  Cleaner cleaner;
  Warmer warmer;
};

Cache::Cache(std::uint64_t disk_bytes, const Settings& settings, const TimeSource& time,
             SideWork& side_work)
    : shared_(std::make_unique<Shared>(disk_bytes, settings, time)),
      first_settings_(settings),
      side_work_(side_work),
      started_(time.now()) {
  shared_->write_back.stamps.catch_up(started_);
}

Cache::~Cache() = default;

Disk& Cache::add_worker(Executor& executor, IoQueue& queue, BufferPool& buffers) {
  PerWorker& worker = *workers_.emplace_back(std::make_unique<PerWorker>(
      *shared_, executor, queue, buffers, first_settings_.backing.read_only));
  if (!background_) {
    background_ = std::make_unique<Background>(*shared_, worker.store, side_work_, first_settings_);
  }
  return worker.disk;
}

void Cache::start() {
  background_->cleaner.start();
  background_->reconfigurer.start();
}

void Cache::tick() {
  shared_->write_back.stamps.catch_up(shared_->gate.time.now());
  shared_->gate.tick();
  background_->cleaner.tick();
}

bool Cache::needs_ticks_within(std::chrono::nanoseconds time) const {
  return background_->cleaner.has_work_by(shared_->gate.time.now() + time);
}

RequestLog& Cache::request_log() { return shared_->watchers.log; }

void Cache::note_store_gone() { shared_->gate.is_gone = true; }

Task<int> Cache::flush() {
  if (first_settings_.backing.read_only) co_return 0;
  co_return co_await background_->flusher.flush();
}

Task<int> Cache::sync() { return background_->flusher.sync(); }

Task<std::string> Cache::reconfigure(const Settings& settings) {
  return background_->reconfigurer.reconfigure(settings);
}

Task<int> Cache::grow(std::uint64_t disk_bytes) {
  return background_->reconfigurer.grow(shared_->geometry, disk_bytes);
}

void Cache::warm(HotSet runs) { background_->warmer.load(std::move(runs)); }

Task<bool> Cache::list_residents(std::vector<Resident>& residents) {
  return background_->warmer.list_residents(residents);
}

Task<> Cache::stop() {
  co_await background_->warmer.stop();
  co_await background_->reconfigurer.stop();
  co_await background_->cleaner.stop();
}

Task<> Cache::begin_drain() {
  if (!shared_->write_back.ledger.is_empty()) co_await background_->flusher.drain();
}

Task<int> Cache::drain() {
  co_await stop();
  co_return co_await background_->flusher.drain();
}

Task<> Cache::retire_worker(std::size_t index) {
  co_await workers_.at(index)->disk.read_ahead_idle();
}

Losses Cache::losses() const {
  const auto in_bytes = [&geometry = shared_->geometry](const std::vector<BlockRange>& runs) {
    std::vector<ByteRange> ranges;
    ranges.reserve(runs.size());
    for (const BlockRange run : runs) {
      ranges.push_back({geometry.offset_of(run.first), geometry.bytes_in(run)});
    }
    return ranges;
  };
  const WriteBackState& state = shared_->write_back;
  return {.unwritten = in_bytes(merged(state.ledger.all_runs())),
          .forgotten = in_bytes(state.sync.lost_blocks()),
          .has_unsynced = state.sync.has_unsynced()};
}

Advice Cache::advice() const {
  const RunningConfig running = background_->reconfigurer.running();
  return {.policy = running.settings.policy,
          .active = running.active.name,
          .size_bytes = running.settings.size_bytes,
          .block_size = running.settings.block_size,
          .forecast = shared_->watchers.advisor.forecast()};
}

Stats Cache::stats() const {
  const RunningConfig running = background_->reconfigurer.running();
  const CacheSettings& settings = running.settings;
  const StoreGate& gate = shared_->gate;
  const WriteBackState& state = shared_->write_back;
  Stats stats;
  stats.uptime_seconds = std::chrono::duration<double>(gate.time.now() - started_).count();
  stats.mode = to_string(settings.mode);
  stats.backing.size_bytes = shared_->geometry.disk_bytes();
  stats.backing.kind = running.store_kind;
  stats.policy = {.name = settings.policy.name,
                  .active = running.active.name,
                  .params = settings.policy.params,
                  .switches = running.switches_by_auto};
  stats.cache.size_bytes = settings.size_bytes;
  stats.cache.block_size = settings.block_size;
  stats.cache.shards = shared_->shards.count();
  stats.warm = background_->warmer.status();
  stats.trace_dropped = shared_->watchers.log.dropped_ever();

  stats.writeback.order = to_string(running.writeback.order);
  stats.writeback.dirty_limit = running.writeback.dirty_limit;
  stats.writeback.failing = state.sync.last_sync_failed() || state.ledger.is_failing();
  stats.writeback.data_lost = state.sync.has_lost_data();
  if (const auto max_age = shared_->live.max_age.load(); max_age.count() >= 0) {
    stats.writeback.max_age_seconds = std::chrono::duration<double>(max_age).count();
  }
  const Deferral::Risk risk = state.deferral.risk(gate.time.now());
  stats.journal.seconds_at_risk = std::chrono::duration<double>(risk.age).count();
  stats.journal.flushes_at_risk = risk.flushes;
  stats.journal.flushes_deferred = risk.flushes_ever;
  shared_->write_back.stamps.catch_up(gate.time.now());  // for ages, since ticks may be resting
  for (const auto& shard : shared_->shards) shard->add_stats(stats);

  shared_->watchers.meter.add_stats(stats);
  stats.device = gate.meter.stats();
  stats.latency.device_read = gate.meter.read_latency();
  stats.latency.device_write = gate.meter.write_latency();
  return stats;
}

}  // namespace blkcache
