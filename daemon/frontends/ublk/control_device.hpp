#pragma once

#include <cstdint>
#include <optional>

#include "daemon/frontends/ublk/ring.hpp"

namespace blkcache::ublk {

inline constexpr std::uint32_t kAnyId = -1;
inline constexpr std::uint64_t kCanResize = 1 << 10;  // UBLK_F_UPDATE_SIZE, from Linux 6.16

// Blocking calls to /dev/ublk-control. Each returns 0 or an errno value.
class ControlDevice {
 public:
  // Throws std::runtime_error, saying what to do about a missing driver or privilege.
  ControlDevice();

  // Known once a call has succeeded.
  Encoding encoding() const { return encoding_.value_or(Encoding::Ioctl); }

  // The kernel updates `info` with what it granted.
  int add(ublksrv_ctrl_dev_info& info);
  int get_info(std::uint32_t id, ublksrv_ctrl_dev_info& info);
  int set_params(std::uint32_t id, ublk_params& params);
  // The queues must be serving: it reads the partition table through them.
  int start(std::uint32_t id);
  // Likewise: it writes the page cache back through them.
  int stop(std::uint32_t id);
  // For a device that was granted kCanResize.
  int resize(std::uint32_t id, std::uint64_t sectors);
  // Does not wait long for a filesystem that is still mounted to let go.
  int remove(std::uint32_t id);

 private:
  struct Call {
    unsigned number;
    unsigned direction = _IOC_READ | _IOC_WRITE;
    bool may_time_out = false;
  };

  int call(Call what, std::uint32_t id, ublksrv_ctrl_cmd command = {});
  int call_with(Encoding encoding, Call what, const ublksrv_ctrl_cmd& command);

  UniqueFd fd_;
  Ring ring_{4, IORING_SETUP_SQE128};
  std::optional<Encoding> encoding_;
  std::uint64_t calls_ = 0;
};

}  // namespace blkcache::ublk
