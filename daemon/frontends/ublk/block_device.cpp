#include "daemon/frontends/ublk/block_device.hpp"

#include <fcntl.h>

#include <bit>
#include <charconv>
#include <filesystem>

#include "daemon/frontends/ublk/control_device.hpp"
#include "daemon/frontends/ublk/queue.hpp"
#include "daemon/log/log.hpp"
#include "daemon/os/kernel_pages.hpp"
#include "daemon/os/retry.hpp"

namespace blkcache::ublk {
namespace {

constexpr int kSectorShift = 9;
constexpr std::string_view kCharDevicePrefix = "ublkc";

void expect(int error, std::string_view action) {
  if (error == 0) return;
  throw std::runtime_error(fmt::format("ublk: cannot {}: {}{}", action, error_text(error),
                                       error == EPERM ? " (run as root)" : ""));
}

// It opens only once, so EBUSY means that a server has it.
int open_char_device(std::uint32_t id, UniqueFd& fd) {
  const std::string path = fmt::format("/dev/{}{}", kCharDevicePrefix, id);
  fd = UniqueFd(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  return fd ? 0 : errno;
}

ublk_params params_for(const Disk& disk, DiskShape shape, const ublksrv_ctrl_dev_info& info) {
  constexpr std::uint8_t kPageShift = 12;
  constexpr std::uint32_t kMaxEraseSectors = std::uint32_t{1} << (30 - kSectorShift);
  ublk_params params{};
  params.types = UBLK_PARAM_TYPE_BASIC;
  // In every mode: the kernel reads this once, and the mode can change.
  params.basic.attrs = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA;
  params.basic.logical_bs_shift = static_cast<std::uint8_t>(std::countr_zero(shape.sector_bytes));
  params.basic.physical_bs_shift = kPageShift;
  params.basic.io_min_shift = kPageShift;
  params.basic.io_opt_shift = kPageShift;
  params.basic.max_sectors = info.max_io_buf_bytes >> kSectorShift;
  params.basic.dev_sectors = shape.whole_sectors(disk.size_bytes()) >> kSectorShift;
  if (shape.read_only) {
    params.basic.attrs |= UBLK_ATTR_READ_ONLY;
    return params;
  }
  params.types |= UBLK_PARAM_TYPE_DISCARD;
  params.discard.discard_granularity = disk.block_size();
  params.discard.max_discard_sectors = kMaxEraseSectors;
  params.discard.max_write_zeroes_sectors = kMaxEraseSectors;
  params.discard.max_discard_segments = 1;
  return params;
}

}  // namespace

BlockDevice::BlockDevice(std::optional<std::uint32_t> id, std::uint64_t owner_tag, DiskShape shape,
                         Workers& workers)
    : workers_(workers), owner_tag_(owner_tag), control_(std::make_unique<ControlDevice>()) {
  clear_leftovers();
  try {
    create(id, shape);
  } catch (...) {
    tear_down();
    throw;
  }
}

BlockDevice::~BlockDevice() { tear_down(); }

bool BlockDevice::is_ours(std::uint32_t id) {
  ublksrv_ctrl_dev_info info{};
  return control_->get_info(id, info) == 0 && info.ublksrv_flags == owner_tag_;
}

void BlockDevice::clear_leftovers() {
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator("/sys/class/ublk-char", ignored)) {
    const std::string name = entry.path().filename();
    std::uint32_t id = kAnyId;
    std::from_chars(name.data() + kCharDevicePrefix.size(), name.data() + name.size(), id);
    if (!is_ours(id)) continue;
    // The kernel closes a dead process's rings, and so this device, a moment after it has gone.
    const int error = retry_briefly(EBUSY, [id] {
      UniqueFd probe;
      return open_char_device(id, probe);
    });
    if (error == EBUSY) continue;
    log::warn("removing /dev/ublkb{}, left by a daemon that did not stop cleanly", id);
    control_->remove(id);
  }
}

void BlockDevice::create(std::optional<std::uint32_t> id, DiskShape shape) {
  ublksrv_ctrl_dev_info info{};
  info.nr_hw_queues = static_cast<std::uint16_t>(workers_.size());
  info.queue_depth = kQueueDepth;
  info.max_io_buf_bytes = kMaxRequestBytes;
  info.dev_id = id.value_or(kAnyId);
  info.ublksrv_flags = owner_tag_;
  // A kernel drops the flags that it does not know, and the second if it has the first. Either of
  // those lets us see a write's length before we choose its buffer.
  info.flags = kUserCopy | UBLK_F_NEED_GET_DATA | kCanResize;
  const int error = retry_briefly(EEXIST, [&] { return control_->add(info); });
  if (error == EEXIST) {
    throw std::runtime_error(fmt::format(
        "ublk.id: {} is in use, or still mounted (unmount it, or choose another id or auto)",
        info.dev_id));
  }
  expect(error, "add a device");
  id_ = info.dev_id;
  added_ = true;
  can_resize_ = (info.flags & kCanResize) != 0;

  ublk_params params = params_for(workers_.front()->disk(), shape, info);
  expect(control_->set_params(id_, params), "set the device's parameters");
  expect(retry_briefly(ENOENT, [this] { return open_char_device(id_, char_device_); }),
         "open the character device");
  for (std::uint16_t index = 0; index < info.nr_hw_queues; ++index) {
    Worker& worker = *workers_[index];
    worker.call_and_wait([&] {
      queues_.push_back(
          std::make_unique<Queue>(worker, char_device_.get(), info, index, control_->encoding()));
    });
  }
  expect(control_->start(id_), "start the device");
  started_ = true;
}

int BlockDevice::resize(std::uint64_t size_bytes) {
  return can_resize_ ? control_->resize(id_, size_bytes >> kSectorShift) : EOPNOTSUPP;
}

void BlockDevice::stop() {
  if (!char_device_) return;
  // The driver would see to a filesystem on the device itself, but not to one further up.
  if (started_ && is_ours(id_)) write_out_kernel_pages(path());
  control_->stop(id_);
  for (std::size_t index = 0; index < queues_.size(); ++index) {
    workers_[index]->spawn_and_wait([&queue = queues_[index]]() -> Task<> {
      co_await queue->retired();
      queue.reset();
    });
  }
  queues_.clear();
  char_device_.reset();
}

void BlockDevice::tear_down() {
  stop();
  if (!added_ || !is_ours(id_)) return;
  if (const int error = control_->remove(id_); error != 0) {
    log::warn("cannot remove {}: {} (is it still mounted?)", path(), error_text(error));
  }
}

}  // namespace blkcache::ublk
