#include "daemon/layers/journal/journal_layer.hpp"

#include <fmt/core.h>
#include <pthread.h>

#include <future>
#include <random>

#include "backends/file/whereabouts.hpp"
#include "backends/outbox.hpp"
#include "backends/remote/uri.hpp"
#include "config/address.hpp"
#include "config/host.hpp"
#include "config/units.hpp"
#include "daemon/log/log.hpp"

namespace blkcache::journal {
namespace {

std::uint64_t random_generation() {
  std::random_device source;
  return std::uniform_int_distribution<std::uint64_t>()(source);
}

Detached run_job(Executor& executor, const std::function<Task<>()>& job, std::promise<void> ended) {
  co_await executor.yield();
  co_await job();
  ended.set_value();
}

}  // namespace

// One worker's way to the journal's thread.
class JournalLayer::Queue final : public IoQueue {
 public:
  Queue(Executor& executor, Journal& journal) : executor_(executor), journal_(journal) {}

  void start(Io& io) override { hand_over(io); }
  void submit() override {}
  void reap() override {
    for (Io* io : finished_.take_all()) io->on_complete();
  }
  std::vector<int> wake_fds() const override { return {finished_.fd()}; }
  std::uint64_t transaction_room() const override { return journal_.transaction_room(); }

 private:
  Detached hand_over(Io& io) {
    co_await executor_.yield();
    io.error = co_await journal_.perform(io);
    finished_.put(io);
  }

  Executor& executor_;
  Journal& journal_;
  Outbox finished_;
};

JournalLayer::JournalLayer(Backend& store, JournalDevice device, std::uint64_t ring_bytes,
                           const Settings& settings)
    : Layer(store),
      block_size_(settings.cache.block_size),
      device_(std::move(device)),
      device_medium_(loop_.thread(), loop_.open_queue(device_.backend()), device_meter_),
      store_medium_(loop_.thread(), loop_.open_queue(store), store_meter_),
      journal_(ring_, store_medium_, make_options(ring_bytes, settings)) {
  follow(settings);
  int error = loop_.run(ring_.read_label()).error;
  if (error == 0) error = loop_.run(journal_.start());
  if (error != 0)
    throw BackendError(fmt::format(
        "journal.path: {}: cannot be labelled, or the backing store cannot be synced and read: {}",
        device_.path(), error_text(error)));
  leave_note(settings.backing);
  thread_ = std::thread([this] { loop_.loop().run(); });
  ::pthread_setname_np(thread_.native_handle(), "journal");
}

// NOLINTNEXTLINE(bugprone-exception-escape): a thread that cannot be ended should end the process
JournalLayer::~JournalLayer() {
  run_and_wait([this]() -> Task<> {
    co_await journal_.stop();
    loop_.loop().quit();
  });
  thread_.join();
}

Options JournalLayer::make_options(std::uint64_t ring_bytes, const Settings& settings) {
  return {.limits = Limits::for_ring(ring_bytes),
          .ring_bytes = ring_bytes,
          .generation = random_generation(),
          .block_size = block_size_,
          .store_name = without_secrets(settings.backing.path),
          .store_bytes = [this] { return below().size_bytes(); },
          .is_store_away =
              [this, is_remote = is_nbd_uri(settings.backing.path)] {
                return is_remote && below().presence().state == Presence::State::Away;
              },
          .is_store_remote = is_nbd_uri(settings.backing.path),
          .void_log = [this] { return void_without_label(); }};
}

void JournalLayer::leave_note(const BackingSettings& backing) {
  try {
    note_.emplace(Note{ring_.label().generation, device_.path(), whereabouts_of(backing)});
  } catch (const std::system_error& error) {
    log::warn(
        "cannot keep a note of the journal in {} ({}), so after a crash nothing stops a start "
        "without it; set BLKCACHE_STATE_DIR to a folder that can be written",
        state_folder().string(), error.code().message());
  }
}

bool JournalLayer::void_without_label() {
  const bool is_noted = note_ && note_->mark_void();
  return device_.is_destroyed_for_good() || is_noted;
}

void JournalLayer::withdraw_note_if_void() {
  if (!note_ || journal_.is_log_live()) return;
  note_->withdraw();
  note_.reset();
}

void JournalLayer::run_and_wait(const std::function<Task<>()>& job) {
  std::promise<void> ended;
  const std::future<void> end = ended.get_future();
  run_job(loop_.loop(), job, std::move(ended));
  end.wait();
}

std::vector<std::string> JournalLayer::fallbacks() const {
  std::vector<std::string> lines = below().fallbacks();
  for (const std::string& line : device_.backend().fallbacks()) lines.push_back("journal: " + line);
  if (is_in_ram(device_.path())) {
    lines.push_back(
        fmt::format("THE JOURNAL IS IN RAM: {} does not outlast a power cut or a reboot, which "
                    "WILL LOSE DATA that clients "
                    "were told is safe. Put journal.path on a disk",
                    device_.path()));
  }
  return lines;
}

std::unique_ptr<IoQueue> JournalLayer::open_queue() {
  return std::make_unique<Queue>(loop_.loop(), journal_);
}

std::string JournalLayer::description() const {
  JournalStats stats;
  journal_.add_stats(stats);
  return fmt::format("journal on {} ({})", device_.path(), format_size(stats.size_bytes));
}

void JournalLayer::add_stats(Stats& stats) const {
  journal_.add_stats(stats.journal);
  stats.journal.device = device_meter_.stats();
  stats.device = store_meter_.stats();
  stats.latency.device_read = store_meter_.read_latency();
  stats.latency.device_write = store_meter_.write_latency();
}

void JournalLayer::follow(const Settings& settings) {
  device_meter_.set_erase_block(settings.writeback.erase_block_bytes);
  store_meter_.set_erase_block(settings.writeback.erase_block_bytes);
}

void JournalLayer::tick() {
  if (!is_tick_pending_.exchange(true)) run_tick();
}

bool JournalLayer::wants_tick() const {
  return !journal_.has_failed() && device_.backend().presence().is_gone();
}

// The sooner a lost journal is noticed, the more of what it held is still cached.
Detached JournalLayer::run_tick() {
  co_await loop_.loop().yield();
  is_tick_pending_ = false;
  loop_.tick();
  if (device_.backend().presence().is_gone()) journal_.fail(kStoreGone);
  journal_.tick();
  withdraw_note_if_void();
}

Leftover JournalLayer::drain() {
  Leftover leftover;
  run_and_wait([&] { return run_drain(leftover); });
  return leftover;
}

Task<> JournalLayer::run_drain(Leftover& leftover) {
  leftover.error = co_await journal_.drain();
  withdraw_note_if_void();
  if (leftover.error == 0) co_return;
  const Journal::Remains remains = journal_.remains(device_.is_destroyed());
  for (const Span& span : remains.at_risk) leftover.unwritten.push_back({span.offset, span.size()});
  if (remains.needs_replay) {
    leftover.advice = fmt::format(
        "the journal {} keeps {} that the backing store lacks; do not use the store until the next "
        "start or `blkcache journal recover` has replayed it",
        device_.path(), remains.kept_bytes > 0 ? format_size(remains.kept_bytes) : "flushed data");
  } else if (journal_.is_log_live() && !device_.is_destroyed()) {
    leftover.advice = fmt::format(
        "the backing store has everything, but the journal {} could not be marked empty, and a "
        "replay could put older data back; run `blkcache journal discard --force` before the next "
        "start",
        device_.path());
  }
}

}  // namespace blkcache::journal
