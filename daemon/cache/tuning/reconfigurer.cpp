#include "daemon/cache/tuning/reconfigurer.hpp"

#include "backends/unique_fd.hpp"
#include "daemon/log/log.hpp"

namespace blkcache {
namespace {

constexpr const char* kNoMemoryForSize = "cache.size: not enough memory";

// Null if there is no memory for it.
std::unique_ptr<Handover> prepare_handover(const PolicySpec& policy, PolicySize size) {
  try {
    return std::make_unique<Handover>(make_policy(policy, size), size.slots);
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

// Likewise.
std::unique_ptr<Resizing> prepare_resizing(std::size_t slots_now, ShardSize size,
                                           const PolicySpec& policy) {
  try {
    return std::make_unique<Resizing>(slots_now, size, policy);
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

}  // namespace

Reconfigurer::Reconfigurer(StoreAccess& store, ShardSet& shards, WriteBackState& state,
                           LiveSettings& live, Advisor& advisor, SideWork& side_work,
                           const Settings& settings)
    : store_(store),
      shards_(shards),
      state_(state),
      live_(live),
      advisor_(advisor),
      side_work_(side_work),
      is_read_only_(settings.backing.read_only),
      has_journal_(settings.journal.is_on()),
      loop_(store.executor()) {
  apply(settings, policy_to_run(settings.cache.policy));
}

Task<> Reconfigurer::stop() {
  stopping_ = true;
  advisor_.has_proposal.signal();
  co_await loop_.all_done();
}

RunningConfig Reconfigurer::running() const {
  const Lock lock(mutex_);
  return published_;
}

Detached Reconfigurer::follow_proposals() {
  constexpr std::chrono::minutes kPauseAfterFailure(1);
  loop_.add();
  std::chrono::nanoseconds paused_until{};
  while (!stopping_) {
    co_await advisor_.has_proposal.wait(store_.executor());
    const auto turn = co_await turn_.acquire(store_.executor());
    const std::optional<Tuner::Proposal> proposal = advisor_.proposal();
    if (!proposal || stopping_ || store_.now() < paused_until) continue;

    const std::string& name = proposal->policy.name;
    const bool switched = co_await switch_policy(proposal->policy);
    if (switched) {
      log::info(
          "auto: switched from {} to {}, which would have had {:.1f}% fewer misses and "
          "write-backs lately",
          running_.active.name, name, 100 * proposal->saving);
      RunningConfig next = running_;
      next.active = proposal->policy;
      ++next.switches_by_auto;
      publish(next);
    } else {
      log::warn("auto: not enough memory to switch to {}", name);
      paused_until = store_.now() + kPauseAfterFailure;
    }
  }
  loop_.done();
}

Task<std::string> Reconfigurer::reconfigure(const Settings& settings) {
  const auto turn = co_await turn_.acquire(store_.executor());
  const PolicySpec active = policy_to_run(settings.cache.policy);
  std::string obstacle = co_await tighten_mode(settings.cache.mode);
  if (obstacle.empty()) obstacle = co_await resize(settings.cache, false);
  if (obstacle.empty() && active != running_.active) {
    const bool switched = co_await switch_policy(active);
    if (!switched) obstacle = "cache.policy: not enough memory";
  }
  if (obstacle.empty()) {
    apply(settings, active);
  } else {
    set_mode(running_.settings.mode);
    co_await resize(running_.settings, true);
  }
  co_return obstacle;
}

PolicySpec Reconfigurer::policy_to_run(const PolicySpec& configured) const {
  if (!is_auto(configured)) return configured;
  const bool runs_a_candidate = std::ranges::count(Auto::candidates(), running_.active) > 0;
  return runs_a_candidate ? running_.active : advisor_.cheapest();
}

Task<bool> Reconfigurer::switch_policy(const PolicySpec& policy) {
  std::size_t done = 0;
  for (; done < shards_.count(); ++done) {
    if (done > 0) co_await store_.executor().yield();
    const bool switched = co_await switch_shard(shards_[done], policy);
    if (!switched) break;
  }
  if (done == shards_.count()) co_return true;
  while (done > 0) co_await switch_shard(shards_[--done], running_.active);
  co_return false;
}

Task<bool> Reconfigurer::switch_shard(Shard& shard, const PolicySpec& policy) {
  const PolicySize size = shard.policy_size();
  std::unique_ptr<Handover> handover;
  co_await do_slow(size.capacity, [&] { handover = prepare_handover(policy, size); });
  if (!handover) co_return false;

  shard.begin_switch(std::move(handover));
  std::unique_ptr<Policy> retired;
  while (!shard.continue_switch(retired)) co_await store_.executor().yield();
  co_await do_slow(size.capacity, [&] { retired.reset(); });
  co_return true;
}

// Mapping and unmapping a large shard's memory takes longer than a request should wait.
Task<> Reconfigurer::do_slow(std::size_t blocks, std::function<void()> job) {
  constexpr std::size_t kSmallShardBlocks = 16384;
  if (blocks <= kSmallShardBlocks) {
    job();
  } else {
    co_await side_work_.run(store_.executor(), std::move(job));
  }
}

// Undoing goes on past a shard that cannot follow.
Task<std::string> Reconfigurer::resize(const CacheSettings& target, bool is_undoing) {
  for (std::size_t index = 0; index < shards_.count(); ++index) {
    std::string obstacle = co_await resize_shard(shards_[index], shards_.size_of(index, target));
    if (!obstacle.empty() && !is_undoing) co_return obstacle;
  }
  co_return std::string();
}

Task<std::string> Reconfigurer::resize_shard(Shard& shard, ShardSize size) {
  if (shard.has_size(size)) co_return std::string();
  const std::size_t slots_now = shard.policy_size().slots;
  const std::size_t blocks = std::max(size.capacity, shard.policy_size().capacity);
  std::unique_ptr<Resizing> resizing;
  co_await do_slow(blocks, [&] { resizing = prepare_resizing(slots_now, size, running_.active); });
  if (!resizing) co_return std::string(kNoMemoryForSize);

  std::string obstacle = co_await take_steps(shard, *resizing);
  co_await do_slow(blocks, [&] { resizing.reset(); });
  co_return obstacle;
}

Task<std::string> Reconfigurer::take_steps(Shard& shard, Resizing& resizing) {
  while (true) {
    ResizeStep step{};
    try {
      step = shard.try_resize(resizing);
    } catch (const std::bad_alloc&) {
      shard.give_up_resize();
      co_return std::string(kNoMemoryForSize);
    }
    if (step != ResizeStep::AwaitWriteBack) {
      co_await store_.executor().yield();
      if (step == ResizeStep::Done) co_return std::string();
    } else if (!state_.ledger.is_failing()) {
      co_await shard.write_back_progress(store_.executor(), 0);
    } else {
      shard.give_up_resize();
      co_return "cache.size: cannot shrink while writes to the backing device fail (" +
          error_text(state_.last_error) + ")";
    }
  }
}

// Requests get the new mode first, so that what the flush covers is all that the old one left. On
// the way to or from deferring, they get honest answers.
Task<std::string> Reconfigurer::tighten_mode(Mode mode) {
  const ModeRules before = rules_of(running_.settings.mode);
  const bool stops_deferring = before.defers_flush() && mode != running_.settings.mode;
  if (is_read_only_ || (!stops_deferring && !rules_of(mode).promises_more_than(before))) {
    co_return std::string();
  }
  state_.deferral.disable();
  live_.mode = rules_of(mode).honours_flush() ? rules_of(mode) : before;
  Flusher flusher(store_, shards_, state_);
  const int error = co_await flusher.flush();
  if (error == 0) co_return std::string();
  co_return fmt::format("cache.mode: cannot become {} while dirty data cannot be written ({})",
                        to_string(mode), error_text(error));
}

// The frame of a short last block lacks the bytes that the block is about to gain.
Task<int> Reconfigurer::grow(Geometry& geometry, std::uint64_t disk_bytes) {
  const auto turn = co_await turn_.acquire(store_.executor());
  const BlockId block = geometry.block_at(geometry.disk_bytes());
  const BlockRange last{block, block + 1};
  const auto old_bytes = static_cast<std::uint32_t>(geometry.bytes_in(last));
  const auto guard = co_await store_.lock(last);
  if (old_bytes > 0) {
    const Image image(store_, last);
    if (!image) co_return ENOMEM;
    const Geometry grown(disk_bytes, geometry.block_size());
    StoreBatch batch(store_);
    batch.add_block(IoKind::Read, block, image);
    const int error = co_await batch.run(grown);
    if (error != 0) co_return error;
    shards_.of(block).replace_tail(block, old_bytes, image.of(block));
  }
  geometry.grow(disk_bytes);
  co_return 0;
}

void Reconfigurer::apply(const Settings& settings, const PolicySpec& active) {
  const CacheSettings& cache = settings.cache;
  const WriteBackSettings& writeback = settings.writeback;
  const std::uint64_t capacity = cache.size_bytes / cache.block_size;

  live_.capacity_blocks = capacity;
  live_.readahead_bytes = cache.readahead_bytes;
  live_.sequential_cutoff_bytes = cache.sequential_cutoff_bytes;
  store_.gate().meter.set_erase_block(writeback.erase_block_bytes);
  live_.max_age = writeback.max_age.value_or(std::chrono::milliseconds(-1));
  set_mode(cache.mode);
  state_.ledger.configure(
      {writeback.order, writeback.erase_block_bytes / cache.block_size,
       settings.backing.kind.costs},
      static_cast<std::uint64_t>(writeback.dirty_limit * static_cast<double>(capacity)));
  publish({cache, active, running_.switches_by_auto, writeback, settings.backing.kind.name});
}

void Reconfigurer::set_mode(Mode mode) {
  live_.mode = rules_of(mode);
  if (!rules_of(mode).defers_flush() || is_read_only_) return;
  const std::chrono::nanoseconds max_age = live_.max_age;
  state_.deferral.enable(max_age.count() < 0 ? std::nullopt : std::optional(max_age), store_.now());
}

void Reconfigurer::publish(const RunningConfig& config) {
  advisor_.follow(config.settings, config.active);
  running_ = config;
  const Lock lock(mutex_);
  published_ = config;
}

}  // namespace blkcache
