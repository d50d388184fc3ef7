#pragma once

#include "daemon/cache/requests/erase_path.hpp"
#include "daemon/cache/requests/hole_path.hpp"
#include "daemon/cache/requests/read_ahead.hpp"
#include "daemon/cache/tuning/access_sampler.hpp"
#include "daemon/cache/writeback/flusher.hpp"
#include "daemon/disk/disk.hpp"
#include "daemon/disk/request_log.hpp"
#include "daemon/metering/request_meter.hpp"

namespace blkcache {

// Who hears of each request.
struct RequestWatchers {
  explicit RequestWatchers(const TimeSource& time) : advisor(time) {}

  RequestLog log;
  RequestMeter meter;
  Advisor advisor;
};

// The disk that one worker offers. It checks each request, sends it down its path, takes a change
// as far as the mode demands, and counts it.
class CachedDisk final : public Disk {
 public:
  CachedDisk(StoreAccess& store, ShardSet& shards, WriteBackState& state, const LiveSettings& live,
             RequestWatchers& watchers, bool is_read_only);

  std::uint64_t size_bytes() const override { return geometry_.disk_bytes(); }
  std::uint32_t block_size() const override { return geometry_.block_size(); }
  bool is_read_only() const override { return is_read_only_; }

  void expect(std::span<const std::uint64_t> offsets) override;
  bool try_serve(Request& request) override;
  Task<> finish(Request& request) override;

  auto read_ahead_idle() { return read_ahead_.idle(); }

 private:
  ModeRules mode() const { return live_.mode; }
  int refusal(const Request& request) const;
  bool try_command(Request& request);
  bool try_read(Request& request);
  bool try_write(Request& request);
  bool is_far_enough_in_ram(bool fua);
  bool is_past_cutoff(const SequentialRun& run) const;
  void count(const Request& request);

  StoreAccess& store_;
  const Geometry& geometry_;
  ShardSet& shards_;
  const LiveSettings& live_;
  const bool is_read_only_;

  ReadPath reads_;
  WritePath writes_;
  ErasePath erasures_;
  HolePath holes_;
  Flusher flusher_;
  ReadAhead read_ahead_;
  StreamTable read_runs_;
  StreamTable write_runs_;

  RequestLog& log_;
  RequestMeter::Share& meter_;
  AccessSampler sampler_;
};

}  // namespace blkcache
