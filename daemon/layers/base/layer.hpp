#pragma once

#include <string>
#include <vector>

#include "backends/backend.hpp"
#include "config/settings.hpp"
#include "daemon/disk/losses.hpp"
#include "daemon/disk/stats.hpp"

namespace blkcache {

// What a layer could not get into the store at a stop.
struct Leftover {
  int error = 0;
  std::vector<ByteRange> unwritten;  // lost, since it is in RAM alone
  std::string advice;                // on what the layer keeps
};

// A backend that stands on another, and passes for the store. What it does not override is the
// answer of what lies below, which must outlive it.
class Layer : public Backend {
 public:
  explicit Layer(Backend& below) : below_(below) {}

  // One line for the log at the start.
  virtual std::string description() const = 0;
  // From any thread; the layers are asked from the top down. `stats.device` is about the store
  // alone, so a layer corrects whatever of that it changes.
  virtual void add_stats(Stats& stats) const = 0;
  // After a reload.
  virtual void follow(const Settings& /*settings*/) {}
  // Every second, from any thread, until neither a client nor a device has done anything for a
  // while.
  virtual void tick() {}
  // From any thread: whether something else has happened that tick() must see to.
  virtual bool wants_tick() const { return false; }
  // At a stop, once the cache has drained: gets what it holds into the store. It blocks, and may be
  // repeated.
  virtual Leftover drain() { return {}; }

  std::uint64_t size_bytes() const override { return below_.size_bytes(); }
  void notice_growth() override { below_.notice_growth(); }
  std::uint32_t alignment() const override { return below_.alignment(); }
  std::uint32_t sector_bytes() const override { return below_.sector_bytes(); }
  Presence presence() const override { return below_.presence(); }
  Presence verify_presence() const override { return below_.verify_presence(); }
  std::string identity() const override { return below_.identity(); }
  bool has_lost_writes() const override { return below_.has_lost_writes(); }
  std::vector<std::string> fallbacks() const override { return below_.fallbacks(); }

 protected:
  Backend& below() const { return below_; }

 private:
  Backend& below_;
};

}  // namespace blkcache
