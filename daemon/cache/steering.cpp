#include "daemon/cache/steering.hpp"

#include "backends/unique_fd.hpp"
#include "daemon/log/log.hpp"

namespace blkcache {

Steering::Steering(Lane& lane, SideWork& side_work, const Settings& settings)
    : lane_(lane), core_(lane.core), side_work_(side_work), loop_(lane.executor) {
  apply(settings, policy_to_run(settings.cache.policy));
}

Task<> Steering::stop() {
  stopping_ = true;
  core_.advisor.has_proposal.signal();
  co_await loop_.all_done();
}

Steering::Course Steering::course() const {
  const std::lock_guard lock(mutex_);
  return course_;
}

Detached Steering::follow_proposals() {
  constexpr std::chrono::minutes kPauseAfterFailure(1);
  loop_.add();
  std::chrono::nanoseconds paused_until{};
  while (!stopping_) {
    co_await core_.advisor.has_proposal.wait(lane_.executor);
    const auto turn = co_await turn_.acquire(lane_.executor);
    const std::optional<Tuner::Proposal> proposal = core_.advisor.proposal();
    if (!proposal || stopping_ || core_.time.now() < paused_until) continue;

    const std::string& name = proposal->policy.name;
    const bool switched = co_await switch_policy(proposal->policy);
    if (switched) {
      log::info(
          "auto: switched from {} to {}, which would have had {:.1f}% fewer misses and "
          "write-backs lately",
          course_.active.name, name, 100 * proposal->saving);
      publish({course_.settings, proposal->policy, course_.switches_by_auto + 1});
    } else {
      log::warn("auto: not enough memory to switch to {}", name);
      paused_until = core_.time.now() + kPauseAfterFailure;
    }
  }
  loop_.done();
}

Task<std::string> Steering::reconfigure(const Settings& settings) {
  const auto turn = co_await turn_.acquire(lane_.executor);
  const PolicySpec active = policy_to_run(settings.cache.policy);
  std::string obstacle = co_await resize(settings.cache, false);
  if (obstacle.empty() && active != course_.active) {
    const bool switched = co_await switch_policy(active);
    if (!switched) obstacle = "cache.policy: not enough memory";
  }
  if (obstacle.empty()) {
    apply(settings, active);
  } else {
    co_await resize(course_.settings, true);
  }
  co_return obstacle;
}

PolicySpec Steering::policy_to_run(const PolicySpec& configured) const {
  if (!is_auto(configured)) return configured;
  const bool runs_a_candidate = std::ranges::count(Auto::candidates(), course_.active) > 0;
  return runs_a_candidate ? course_.active : core_.advisor.cheapest();
}

Task<bool> Steering::switch_policy(const PolicySpec& policy) {
  ShardSet& shards = core_.shards;
  std::size_t done = 0;
  for (; done < shards.count(); ++done) {
    if (done > 0) co_await lane_.executor.yield();
    const bool switched = co_await switch_shard(shards[done], policy);
    if (!switched) break;
  }
  if (done == shards.count()) co_return true;
  while (done > 0) co_await switch_shard(shards[--done], course_.active);
  co_return false;
}

Task<bool> Steering::switch_shard(Shard& shard, const PolicySpec& policy) {
  std::unique_ptr<Handover> handover;
  co_await do_slow(shard, [&] { handover = shard.prepare_switch(policy); });
  if (!handover) co_return false;

  shard.begin_switch(std::move(handover));
  std::unique_ptr<Policy> retired;
  while (!shard.continue_switch(retired)) co_await lane_.executor.yield();
  co_await do_slow(shard, [&] { retired.reset(); });
  co_return true;
}

// Mapping and unmapping a large policy's memory takes longer than a request should wait.
Task<> Steering::do_slow(const Shard& shard, std::function<void()> job) {
  constexpr std::size_t kSmallShardBlocks = 16384;
  if (shard.capacity() <= kSmallShardBlocks) {
    job();
  } else {
    co_await side_work_.run(lane_.executor, std::move(job));
  }
}

Task<std::string> Steering::resize(const CacheSettings& target, bool is_undoing) {
  ShardSet& shards = core_.shards;
  for (std::size_t index = 0; index < shards.count();) {
    bool resized = false;
    try {
      resized = shards[index].try_resize(shards.size_of(index, target), course_.active);
    } catch (const std::bad_alloc&) {
      co_return "cache.size: not enough memory";
    }
    if (resized) {
      ++index;
      co_await lane_.executor.yield();
    } else if (!core_.ledger.is_failing()) {
      co_await shards[index].write_back_progress(lane_.executor, 0);
    } else if (is_undoing) {
      ++index;
    } else {
      co_return "cache.size: cannot shrink while writes to the backing device fail (" +
          error_text(core_.last_write_error) + ")";
    }
  }
  co_return std::string();
}

void Steering::apply(const Settings& settings, const PolicySpec& active) {
  const CacheSettings& cache = settings.cache;
  const WriteBackSettings& writeback = settings.writeback;
  const std::uint64_t capacity = cache.size_bytes / cache.block_size;

  Tuning& tuning = core_.tuning;
  tuning.mode = cache.mode;
  tuning.capacity_blocks = capacity;
  tuning.readahead_bytes = cache.readahead_bytes;
  tuning.sequential_cutoff_bytes = cache.sequential_cutoff_bytes;
  tuning.erase_block_bytes = writeback.erase_block_bytes;
  tuning.max_age = writeback.max_age.value_or(std::chrono::milliseconds(-1));
  core_.ledger.configure(
      writeback.order, writeback.erase_block_bytes / cache.block_size,
      static_cast<std::uint64_t>(writeback.dirty_limit * static_cast<double>(capacity)));
  publish({cache, active, course_.switches_by_auto});
}

void Steering::publish(const Course& course) {
  core_.advisor.follow(course.settings, course.active);
  const std::lock_guard lock(mutex_);
  course_ = course;
}

}  // namespace blkcache
