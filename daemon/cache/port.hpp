#pragma once

#include "daemon/cache/core.hpp"
#include "daemon/cache/read_ahead.hpp"
#include "daemon/device/device.hpp"

namespace blkcache {

// One worker's Device: checks each request, sends it down its path, applies the mode, counts it.
class Port final : public Device {
 public:
  Port(Core& core, Executor& executor, IoQueue& queue, BufferPool& buffers)
      : lane_{core, executor, queue, buffers} {}

  std::uint64_t size_bytes() const override { return lane_.core.geometry.device_bytes(); }
  std::uint32_t block_size() const override { return lane_.core.geometry.block_size(); }
  bool is_read_only() const override { return lane_.core.read_only; }

  void expect(std::span<const std::uint64_t> offsets) override;
  bool try_serve(Request& request) override;
  Task<> finish(Request& request) override;

  Lane& lane() { return lane_; }
  auto idle() { return read_ahead_.idle(); }

 private:
  int refusal(const Request& request) const;
  bool try_command(Request& request);
  bool try_read(Request& request);
  bool try_write(Request& request);
  bool is_past_cutoff(const SequentialRun& run) const;
  bool needs_settling(const Request& request) const;
  Task<int> settle(const Request& request);
  void count(const Request& request);
  void sample(const Request& request);

  Lane lane_;
  ReadAhead read_ahead_{lane_};
  StreamTable read_runs_;
  StreamTable write_runs_;
  SampleBatch samples_;
};

}  // namespace blkcache
