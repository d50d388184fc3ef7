#include "tools/lab/probe/command.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <nlohmann/json.hpp>
#include <random>

#include "backends/io_waiter.hpp"
#include "backends/unique_fd.hpp"
#include "config/settings.hpp"
#include "config/store_defaults.hpp"
#include "config/units.hpp"
#include "daemon/async/buffer_pool.hpp"
#include "daemon/order/write_meter.hpp"
#include "tools/lab/probe/survey.hpp"

namespace blkcache {
namespace {

class RealSubject final : public Subject, private Io {
 public:
  explicit RealSubject(Backend& target) : queue_(target.open_queue()), waiter_(*queue_) {
    data = buffer_.data();
  }

  Pass run(IoKind transfer, std::span<const std::uint64_t> offsets, double seconds) override {
    using Clock = std::chrono::steady_clock;
    // A device may compress or skip what it has seen before.
    std::generate_n(data, kProbeRequestBytes, [this] { return static_cast<std::byte>(noise_()); });
    Pass pass;
    const auto start = Clock::now();
    const auto elapsed = [&] {
      return std::chrono::duration<double>(Clock::now() - start).count();
    };
    for (const std::uint64_t at : offsets) {
      if (pass.offsets.size() >= 8 && elapsed() >= seconds) break;
      std::memcpy(data, &at, sizeof(at));
      perform(transfer, at, kProbeRequestBytes);
      pass.offsets.push_back(at);
    }
    if (transfer == IoKind::Write) perform(IoKind::Sync, 0, 0);
    pass.seconds = elapsed();
    return pass;
  }

 private:
  void perform(IoKind what, std::uint64_t at, std::uint64_t bytes) {
    kind = what;
    offset = at;
    length = bytes;
    pending_ = true;
    queue_->start(*this);
    while (pending_) waiter_.submit_and_reap();
    if (error != 0) {
      throw std::runtime_error(fmt::format("I/O at byte {} failed: {}", at, error_text(error)));
    }
  }
  void on_complete() override { pending_ = false; }

  std::unique_ptr<IoQueue> queue_;
  IoWaiter waiter_;
  BufferPool buffers_;
  Buffer buffer_ = buffers_.take(kProbeRequestBytes);
  std::mt19937 noise_;
  bool pending_ = false;
};

DeviceModel model_of(const Survey& result) {
  const std::uint64_t erase_block =
      result.erase_block_bytes.value_or(WriteBackSettings().erase_block_bytes);
  const auto writes = [&](const Pass& pass) {
    WriteMeter meter;
    for (const std::uint64_t at : pass.offsets) meter.record(at, kProbeRequestBytes, erase_block);
    return DeviceModel::Writes{
        pass.kib_per_second(),
        static_cast<double>(meter.erase_block_switches) / static_cast<double>(pass.offsets.size())};
  };
  return DeviceModel::fit(erase_block, result.sorted_reads.kib_per_second(),
                          result.scattered_reads.kib_per_second(), writes(result.sorted_writes),
                          writes(result.scattered_writes));
}

void print_json(const Survey& result) {
  using Json = nlohmann::ordered_json;
  const auto rates = [](const Pass& sorted, const Pass& scattered) {
    return Json{{"sorted_kib_per_second", sorted.kib_per_second()},
                {"scattered_kib_per_second", scattered.kib_per_second()},
                {"sorted_requests", sorted.offsets.size()},
                {"scattered_requests", scattered.offsets.size()}};
  };
  Json strides = Json::array();
  for (const StrideCost& cost : result.strides) {
    strides.push_back({{"bytes", cost.stride_bytes}, {"write_us", cost.seconds_per_write * 1e6}});
  }
  const Json report{
      {"span_bytes", result.span_bytes},
      {"read", rates(result.sorted_reads, result.scattered_reads)},
      {"write", rates(result.sorted_writes, result.scattered_writes)},
      {"strides", strides},
      {"erase_block_bytes", result.erase_block_bytes ? Json(*result.erase_block_bytes) : Json()},
      {"model", Json::parse(model_of(result).to_json())}};
  fmt::print("{}\n", report.dump(2));
}

void print_text(const Survey& result) {
  const auto row = [](std::string_view name, const Pass& sorted, const Pass& scattered) {
    fmt::print("{:<8}{:>12.1f}{:>12.1f}{:>11.1f}x\n", name, sorted.kib_per_second(),
               scattered.kib_per_second(), sorted.kib_per_second() / scattered.kib_per_second());
  };
  fmt::print("4 KiB requests, one at a time, in the first {}\n\n", format_size(result.span_bytes));
  fmt::print("{:<8}{:>12}{:>12}{:>12}\n", "KiB/s", "sorted", "scattered", "gain");
  row("read", result.sorted_reads, result.scattered_reads);
  row("write", result.sorted_writes, result.scattered_writes);

  if (result.erase_block_bytes) {
    fmt::print("\nThe erase block looks like {}.\n", format_size(*result.erase_block_bytes));
  } else {
    fmt::print("\nThe timings show no erase block: {}.\n", result.no_erase_block_because);
  }
  fmt::print("For the config file:\n\nwriteback:\n  order: {}\n  erase_block: {}{}\n",
             to_string(default_order(model_of(result))),
             format_size(model_of(result).erase_block_bytes),
             result.erase_block_bytes ? "" : "  # the default");
}

}  // namespace

int run_probe(const ProbeOptions& options) {
  const std::chrono::duration<double> pass_time = parse_duration(options.pass_time);
  const std::unique_ptr<Backend> target = open_target(options.target, true);
  if (target->size_bytes() < kMinProbeTargetBytes || target->alignment() > kProbeRequestBytes) {
    throw ValueError(fmt::format("{} cannot be probed: it needs {} and sectors of at most 4 KiB",
                                 options.target.location, format_size(kMinProbeTargetBytes)));
  }
  RealSubject subject(*target);
  const Survey result = survey(subject, target->size_bytes(), pass_time.count());
  options.json ? print_json(result) : print_text(result);
  return 0;
}

}  // namespace blkcache
