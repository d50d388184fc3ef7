#include "daemon/service/warm_keeper.hpp"

#include "daemon/log/log.hpp"

namespace blkcache {

WarmKeeper::WarmKeeper(WarmFile file, Cache& cache, Worker& worker, SideWork& side_work)
    : file_(std::move(file)), cache_(cache), worker_(worker), side_work_(side_work) {
  try {
    HotSet runs = file_.read();
    worker_.call_and_wait([&] { cache_.warm(std::move(runs)); });
  } catch (const std::exception& error) {
    log::warn("starting cold, without the warm file {}: {}", file_.path, error.what());
  }
}

WarmKeeper::~WarmKeeper() {
  worker_.spawn_and_wait(
      [this]() -> Task<> { const auto turn = co_await turn_.acquire(worker_.loop()); });
}

void WarmKeeper::save_in_background_if_due(const Stats& stats) {
  // So that a restart after a crash is warm too. Seldom, because the file may be on flash.
  constexpr double kSecondsBetweenSaves = 600;
  if (stats.uptime_seconds < uptime_at_last_turn_ + kSecondsBetweenSaves) return;
  uptime_at_last_turn_ = stats.uptime_seconds;
  if (!is_worth_saving(stats)) return;
  worker_.spawn([this]() -> Task<> {
    const auto turn = turn_.try_acquire();
    if (turn) co_await save_if_changed();
  });
}

void WarmKeeper::save() {
  worker_.spawn_and_wait([this]() -> Task<> {
    const auto turn = co_await turn_.acquire(worker_.loop());
    co_await save_if_changed();
  });
}

// Until the old list has been read back, it says more than the cache does.
bool WarmKeeper::is_worth_saving(const Stats& stats) const {
  const bool is_current = stats.cache.admissions == admissions_at_save_ &&
                          stats.backing.size_bytes == disk_bytes_at_save_;
  return !stats.warm.loading && !is_current;
}

Task<> WarmKeeper::save_if_changed() {
  const Stats stats = cache_.stats();
  if (!is_worth_saving(stats)) co_return;

  std::vector<Resident> residents;
  const bool listed = co_await cache_.list_residents(residents);
  if (listed) {
    disk_bytes_at_save_ = file_.disk_bytes = worker_.disk().size_bytes();
    co_await side_work_.run(worker_.loop(), [&] { write(residents, stats.cache.admissions); });
  } else {
    log::warn("cannot write the warm file {}: not enough memory", file_.path);
  }
}

void WarmKeeper::write(std::vector<Resident>& residents, std::uint64_t admissions) {
  try {
    const std::string kept = file_.write(make_hot_set(residents));
    if (!kept.empty()) log::warn("{} was not a warm file; it is now {}", file_.path, kept);
    admissions_at_save_ = admissions;
  } catch (const std::exception& error) {
    log::warn("cannot write the warm file {}: {}", file_.path, error.what());
  }
}

}  // namespace blkcache
