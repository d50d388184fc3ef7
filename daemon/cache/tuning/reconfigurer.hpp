#pragma once

#include <string>

#include "daemon/async/mutex.hpp"
#include "daemon/async/side_work.hpp"
#include "daemon/async/wait_group.hpp"
#include "daemon/cache/common/live_settings.hpp"
#include "daemon/cache/tuning/advisor.hpp"
#include "daemon/cache/writeback/flusher.hpp"

namespace blkcache {

// What the cache runs with now.
struct RunningConfig {
  CacheSettings settings;
  PolicySpec active;  // `settings.policy`, or the candidate that `auto` follows
  std::uint64_t switches_by_auto = 0;
  WriteBackSettings writeback;
  std::string store_kind;
};

// Changes the cache's settings, size and policy while it serves: for a reload, or because `auto`
// has found a better candidate. All of it runs on one worker, one change at a time.
class Reconfigurer {
 public:
  // The shards must have been made with `settings`.
  Reconfigurer(StoreAccess& store, ShardSet& shards, WriteBackState& state, LiveSettings& live,
               Advisor& advisor, SideWork& side_work, const Settings& settings);

  void start() { follow_proposals(); }
  Task<> stop();
  // Returns why nothing was changed, or an empty string.
  Task<std::string> reconfigure(const Settings& settings);
  // Raises the size in `geometry`, which all parts share. Returns 0 or an errno value.
  Task<int> grow(Geometry& geometry, std::uint64_t disk_bytes);

  // From any thread.
  RunningConfig running() const;

 private:
  ModeRules rules_of(Mode mode) const { return {mode, has_journal_}; }
  Detached follow_proposals();
  PolicySpec policy_to_run(const PolicySpec& configured) const;
  Task<bool> switch_policy(const PolicySpec& policy);
  Task<bool> switch_shard(Shard& shard, const PolicySpec& policy);
  Task<> do_slow(std::size_t blocks, std::function<void()> job);
  Task<std::string> resize(const CacheSettings& target, bool is_undoing);
  Task<std::string> resize_shard(Shard& shard, ShardSize size);
  Task<std::string> take_steps(Shard& shard, Resizing& resizing);
  Task<std::string> tighten_mode(Mode mode);
  void apply(const Settings& settings, const PolicySpec& active);
  void set_mode(Mode mode);
  void publish(const RunningConfig& config);

  StoreAccess& store_;
  ShardSet& shards_;
  WriteBackState& state_;
  LiveSettings& live_;
  Advisor& advisor_;
  SideWork& side_work_;
  const bool is_read_only_;
  const bool has_journal_;
  Semaphore turn_{1};
  WaitGroup loop_;
  bool stopping_ = false;
  RunningConfig running_;

  mutable Mutex mutex_;
  RunningConfig published_ GUARDED_BY(mutex_);  // a copy for other threads
};

}  // namespace blkcache
