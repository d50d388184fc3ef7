#pragma once

#include <functional>
#include <thread>

#include "daemon/layers/base/layer.hpp"
#include "daemon/layers/journal/core/journal.hpp"
#include "daemon/layers/journal/journal_device.hpp"
#include "daemon/layers/journal/notes.hpp"
#include "daemon/layers/journal/queue_loop.hpp"

namespace blkcache::journal {

// Runs a Journal on a thread of its own, to which the workers hand their operations. So the journal
// needs no locks, and compressing never holds up a hit.
class JournalLayer final : public Layer {
 public:
  // The device must be labelled and empty. Throws BackendError.
  JournalLayer(Backend& store, JournalDevice device, std::uint64_t ring_bytes,
               const Settings& settings);
  ~JournalLayer() override;

  std::uint32_t alignment() const override { return block_size_; }
  bool has_lost_writes() const override { return journal_.has_lost_writes(); }
  std::vector<std::string> fallbacks() const override;
  std::unique_ptr<IoQueue> open_queue() override;

  std::string description() const override;
  void add_stats(Stats& stats) const override;
  void follow(const Settings& settings) override;
  void tick() override;
  bool wants_tick() const override;
  Leftover drain() override;

 private:
  class Queue;

  Options make_options(std::uint64_t ring_bytes, const Settings& settings);
  void leave_note(const BackingSettings& backing);
  bool void_without_label();
  void withdraw_note_if_void();
  Detached run_tick();
  Task<> run_drain(Leftover& leftover);
  // From another thread.
  void run_and_wait(const std::function<Task<>()>& job);

  const std::uint32_t block_size_;
  JournalDevice device_;
  QueueLoop loop_;
  IoMeter device_meter_{"the journal"};
  IoMeter store_meter_{"the backing device"};
  Medium device_medium_;
  Medium store_medium_;
  Ring ring_{device_medium_};
  Journal journal_;
  std::optional<HeldNote> note_;
  std::atomic<bool> is_tick_pending_ = false;
  std::thread thread_;
};

}  // namespace blkcache::journal
