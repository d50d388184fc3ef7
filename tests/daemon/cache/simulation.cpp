#include "tests/daemon/cache/simulation.hpp"

#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <memory>
#include <stdexcept>

#include "tests/daemon/cache/model.hpp"
#include "tests/daemon/cache/rig.hpp"
#include "tests/daemon/cache/scenario.hpp"

namespace blkcache::fake {
namespace {

constexpr std::uint32_t kRequestsPerSeed = 100;
constexpr std::array kCommandNames{"read", "write", "flush", "trim", "zero", "prefetch", "holes"};
constexpr std::array kIoNames{"read", "write", "sync", "trim", "zero", "zero", "holes"};

class Simulation {
 public:
  Simulation(std::uint64_t seed, Tally& tally, bool narrate)
      : tally_(tally),
        narrate_(narrate),
        scenario_(seed),
        model_(scenario_.edges(), first_contents()),
        rig_(scenario_.first_settings(), std::string(first_contents()), ~seed),
        dice_(rig_.dice()) {}

  std::string run() {
    try {
      serve();
      drain();
    } catch (const std::runtime_error& error) {
      fail(error.what());
    }
    return breach_;
  }

 private:
  struct Connection {
    Sender sender;
    std::vector<Model::ChangeId> changes;
  };

  std::string_view first_contents() const { return noise(0).substr(0, scenario_.edges().back()); }

  template <typename... Args>
  void say(fmt::format_string<Args...> format, Args&&... args) const {
    if (narrate_) fmt::print("{}\n", fmt::format(format, std::forward<Args>(args)...));
  }
  void fail(const std::string& breach) {
    if (breach_.empty()) breach_ = breach;
  }

  void serve();
  void act();
  void set_faults();
  void set_stalls();
  void end_stalls();
  void submit();
  void disconnect();
  void reconfigure();
  void flush_as_operator();
  void judge(const Call& call, Model::ChangeId change, Model::Time began);
  void judge_data(std::uint64_t offset, std::string_view data, Model::Time began);
  void judge_extents(const Call& call, Model::Time began);
  void cut_power();
  void drain();
  int attempt_drain();
  void count(const Stats& stats);

  Tally& tally_;
  const bool narrate_;
  std::string breach_;
  Scenario scenario_;
  Model model_;
  std::deque<Connection> connections_{1};  // the last is alive
  Connection steady_connection_;
  Rig rig_;
  Dice& dice_;

  const std::uint64_t max_open_ = dice_.pick({1, 4, 16, 48});
  const std::uint64_t disk_one_in_ = dice_.pick({2, 3, 10});
  const std::uint64_t error_one_in_ = dice_.pick({0, 0, 30, 5});
  const std::uint64_t sync_error_one_in_ = dice_.pick({0, 0, 0, 8, 3});
  const std::uint64_t flash_error_one_in_ = dice_.pick({0, 0, 20, 2});
  const std::uint64_t corruption_one_in_ = dice_.pick({0, 0, 10, 1});
  const std::uint64_t disconnect_one_in_ = dice_.pick({0, 15});
  const std::uint64_t reload_one_in_ = dice_.pick({0, 80, 30});

  std::uint32_t submitted_ = 0;
  std::uint64_t open_ = 0;
  bool operator_is_busy_ = false;
  bool disk_has_failed_ = false;
  bool stale_data_seen_ = false;
  // The last time at which the mode may have been unsafe.
  Model::Time unsafe_until_ = 0;
};

constexpr Model::Time kForNow = std::numeric_limits<Model::Time>::max();

void Simulation::serve() {
  constexpr int kMaxSteps = 200'000;
  constexpr int kMaxIdleTicks = 20;
  if (rig_.settings().cache.mode == Mode::Unsafe) unsafe_until_ = kForNow;
  if (rig_.stats().cache.shards > 1) {
    reconfigure();
    rig_.settle();
  }
  set_faults();
  if (dice_.one_in(4)) rig_.cache().warm(scenario_.hot_set());

  int idle_ticks = 0;
  for (int steps = 0; breach_.empty() && (submitted_ < kRequestsPerSeed || open_ > 0); ++steps) {
    if (steps == kMaxSteps) throw std::runtime_error("the cache spins");
    const bool may_act = submitted_ < kRequestsPerSeed && open_ < max_open_;
    const bool acts_first = may_act && dice_.one_in(4);
    if (!acts_first && ((dice_.one_in(disk_one_in_) && rig_.step_device()) || rig_.resume_one() ||
                        (!may_act && rig_.step_device()))) {
      idle_ticks = 0;
    } else if (may_act) {
      act();
    } else if (rig_.disk().stalls || rig_.flash().stalls) {
      end_stalls();
    } else if (disk_has_failed_ && ++idle_ticks <= kMaxIdleTicks) {
      rig_.tick();  // only a retry may need one, so a tick cannot hide a lost wake-up
    } else {
      fail(fmt::format("the cache hangs with {} requests open", open_));
    }
  }
  cut_power();
}

void Simulation::act() {
  if (dice_.one_in(12)) rig_.tick(dice_.pick<int>({1, 1, 12}) * Cache::kTickInterval);
  if (dice_.one_in(12)) set_stalls();
  if (dice_.one_in(flash_error_one_in_)) rig_.tick_tier();
  if (const std::size_t bytes = rig_.flash().visible().size();
      bytes > 0 && dice_.one_in(corruption_one_in_)) {
    rig_.flash().corrupt(dice_.below(bytes));
  }
  if (dice_.one_in(60)) cut_power();
  if (dice_.one_in(disconnect_one_in_)) disconnect();
  if (!operator_is_busy_ && dice_.one_in(reload_one_in_)) reconfigure();
  if (!operator_is_busy_ && dice_.one_in(100)) flush_as_operator();
  submit();
}

void Simulation::set_faults() {
  rig_.flash().error_for = [this](const Io&) {
    return dice_.one_in(flash_error_one_in_) ? EIO : 0;
  };
  rig_.disk().error_for = [this](const Io& io) {
    const bool fails = dice_.one_in(io.kind == IoKind::Sync ? sync_error_one_in_ : error_one_in_);
    say("  disk: {} {}+{}{}", kIoNames.at(static_cast<std::size_t>(io.kind)), io.offset, io.length,
        fails ? " fails" : "");
    disk_has_failed_ = disk_has_failed_ || fails;
    return fails ? dice_.pick<int>({EIO, ENOSPC}) : 0;
  };
}

void Simulation::end_stalls() {
  rig_.disk().stalls = nullptr;
  rig_.flash().stalls = nullptr;
}

void Simulation::set_stalls() {
  end_stalls();
  if (dice_.one_in(3)) {
    rig_.flash().stalls = [kind = dice_.pick<IoKind>({IoKind::Read, IoKind::Write})](const Io& io) {
      return io.kind == kind;
    };
  }
  if (dice_.one_in(2)) return;
  const auto kind = dice_.pick<IoKind>({IoKind::Read, IoKind::Write, IoKind::Sync, IoKind::Zero});
  const std::uint64_t from = dice_.one_in(2) ? 0 : dice_.below(scenario_.edges().back());
  rig_.disk().stalls = [kind, from](const Io& io) { return io.kind == kind && io.offset >= from; };
}

void Simulation::submit() {
  Connection& connection = dice_.one_in(2) ? steady_connection_ : connections_.back();
  Call call(scenario_.next_request());
  if (dice_.one_in(2)) call.takes_early = [this] { return !dice_.one_in(4); };
  Request& request = call.request;
  request.client = &connection.sender;
  const std::uint32_t number = ++submitted_;
  say("{}: {} {}+{}{}", number, kCommandNames.at(static_cast<std::size_t>(request.command)),
      request.offset, request.length, request.fua ? " FUA" : "");

  Model::ChangeId change = 0;
  if (request.command == Command::Write) {
    const std::string_view contents = noise(number).substr(request.offset, request.length);
    call.data = contents;
    change = model_.begin(request.offset, request.length, contents);
  } else if (request.command == Command::Zero) {
    change = model_.begin(request.offset, request.length, zeros());
  } else if (request.command == Command::Trim) {
    change = model_.begin(request.offset, request.length, {});
  }
  if (change != 0) connection.changes.push_back(change);

  ++open_;
  call.on_answer = [this, number, change, began = model_.now()](Call& answered) {
    say("{}: answered with error {}", number, answered.request.error);
    --open_;
    judge(answered, change, began);
    std::string().swap(answered.data);
  };
  rig_.submit(std::move(call), dice_.below(rig_.settings().workers));
}

void Simulation::disconnect() {
  say("a client disconnects");
  connections_.back().sender.gone = true;
  for (const Model::ChangeId change : connections_.back().changes) model_.abandon(change);
  connections_.emplace_back();
}

void Simulation::reconfigure() {
  const Settings next = scenario_.next_settings(rig_.settings());
  say("reload: {} bytes, {}, {}", next.cache.size_bytes, next.cache.policy.name,
      to_string(next.cache.mode));
  if (next.cache.mode == Mode::Unsafe) unsafe_until_ = kForNow;
  operator_is_busy_ = true;
  ++open_;
  rig_.reconfigure(next, [this](const std::string& obstacle) {
    say("reload ends {}", obstacle);
    operator_is_busy_ = false;
    --open_;
    ++tally_[obstacle.empty() ? "reloads" : "reloads refused"];
    if (!obstacle.empty() && !disk_has_failed_) fail("a reload was refused: " + obstacle);
    if (rig_.settings().cache.mode != Mode::Unsafe && unsafe_until_ == kForNow) {
      unsafe_until_ = model_.now();
    }
  });
}

void Simulation::flush_as_operator() {
  say("the operator flushes");
  operator_is_busy_ = true;
  ++open_;
  rig_.flush([this, began = model_.now()](int error) {
    say("the operator's flush ends with error {}", error);
    operator_is_busy_ = false;
    --open_;
    if (error != 0) return;
    model_.promise_all_acknowledged_before(began);
    cut_power();
  });
}

void Simulation::judge(const Call& call, Model::ChangeId change, Model::Time began) {
  const Request& request = call.request;
  const bool is_orphan = request.client->is_gone();
  if (request.error == ESHUTDOWN && is_orphan) {
    ++tally_["orphans dropped"];
  } else if (request.error != 0 && !disk_has_failed_) {
    fail(fmt::format("error {} from a healthy disk", request.error));
  }
  if (request.error != 0 || is_orphan) {
    if (change != 0) model_.abandon(change);
    return;
  }

  const bool is_promise =
      unsafe_until_ < began && (request.command == Command::Flush || (change != 0 && request.fua));
  if (change != 0) {
    model_.acknowledge(change, is_promise);
  } else if (is_promise) {
    model_.promise_all_acknowledged_before(began);
  } else if (request.command == Command::Read) {
    tally_["reads passed on from frames"] += request.passed_on > 0 ? 1 : 0;
    judge_data(request.offset, call.data, began);
  } else if (request.command == Command::FindHoles) {
    judge_extents(call, began);
  }
  if (is_promise) cut_power();
}

// A failed sync may take back data that is no longer cached. The cache then has to own up to it.
void Simulation::judge_data(std::uint64_t offset, std::string_view data, Model::Time began) {
  std::optional<std::uint64_t> wrong = model_.check_read(offset, data, began);
  if (wrong && rig_.disk().failed_syncs() > 0) {
    stale_data_seen_ = true;
    wrong = model_.check_durable(offset, data, began);
  }
  if (wrong) fail(fmt::format("a client was given wrong data at offset {}", *wrong));
}

void Simulation::judge_extents(const Call& call, Model::Time began) {
  const Request& request = call.request;
  const std::vector<std::uint64_t>& edges = scenario_.edges();
  std::uint64_t offset = request.offset;
  for (const Extent& extent : call.extents) {
    const std::uint64_t end = offset + extent.length;
    if (end == offset || end > request.offset + request.length ||
        !std::ranges::binary_search(edges, end)) {
      fail(fmt::format("an extent at offset {} has a wrong length", offset));
      return;
    }
    // Holes are the disk's word, which is void from when it forgets until it says so.
    if (extent.is_hole && rig_.disk().failed_syncs() == 0) {
      ++tally_["holes found"];
      judge_data(offset, zeros().substr(0, extent.length), began);
    }
    offset = end;
  }
  if (call.extents.empty()) fail("no extent was reported");
}

// All that outlives a power cut is the disk. So it is judged on a copy, and the run goes on.
void Simulation::cut_power() {
  ++tally_["power cuts"];
  const auto wrong = model_.check_durable(0, rig_.disk().after_power_cut(), model_.now());
  if (wrong) fail(fmt::format("a power cut loses durable data at offset {}", *wrong));
}

int Simulation::attempt_drain() {
  const auto result = std::make_shared<std::optional<int>>();
  rig_.drain([result](int error) { *result = error; });
  rig_.settle();
  if (!*result) throw std::runtime_error("the drain hangs");
  say("the drain ends with error {}", **result);
  return **result;
}

void Simulation::drain() {
  if (!breach_.empty()) return;
  end_stalls();
  int error = attempt_drain();
  if (error != 0) {
    rig_.disk().error_for = nullptr;
    error = attempt_drain();
  }
  const Stats stats = rig_.stats();
  count(stats);
  if (stats.cache.dirty_blocks != 0) fail("blocks are dirty after the drain");
  if (stats.writeback.oldest_dirty_seconds != 0) fail("dirty data has an age after the drain");
  // Or checksums would hide fills that cross.
  if (corruption_one_in_ == 0 && stats.tier.checksum_errors > 0) fail("a sound tier is blamed");
  if (stats.writeback.data_lost) {
    if (error == 0) fail("the drain succeeds though data was lost");
    if (rig_.disk().failed_syncs() == 0) fail("data is called lost though no sync failed");
  } else if (error != 0) {
    fail("the drain fails on a healthy disk");
  } else if (stale_data_seen_) {
    fail("a client was given stale data, and no loss is reported");
  } else {
    model_.promise_all_acknowledged_before(model_.now());
  }
  cut_power();
}

void Simulation::count(const Stats& stats) {
  ++tally_["policy " + stats.policy.name];
  ++tally_["mode " + stats.mode];
  tally_["disk operations"] += rig_.disk().history().size();
  tally_["evictions"] += stats.cache.evictions;
  tally_["blocks read ahead and used"] += stats.readahead.used;
  tally_["switches by auto"] += stats.policy.switches;
  tally_["blocks warmed"] += stats.warm.blocks;
  tally_["tier hits"] += stats.tier.hits;
  tally_["tier updates"] += stats.tier.updates;
  tally_["tier fills dropped"] += stats.tier.dropped_fills;
  tally_["tier checksum errors"] += stats.tier.checksum_errors;
  tally_["tier I/O errors"] += stats.tier.io_errors;
  if (stats.cache.shards > 1) ++tally_["seeds with several shards"];
  if (rig_.disk().failed_syncs() > 0) {
    ++tally_[stats.writeback.data_lost ? "seeds with loss reported" : "seeds with a sync redone"];
  }
}

}  // namespace

std::string simulate(std::uint64_t seed, Tally& tally, bool narrate) {
  auto simulation = std::make_unique<Simulation>(seed, tally, narrate);
  std::string breach = simulation->run();
  // A broken cache may never come to a stop, so it is left as it is.
  if (!breach.empty()) std::ignore = simulation.release();
  return breach;
}

}  // namespace blkcache::fake
