// Preloaded into blkcached, this makes the ublk driver act like one from before Linux 6.5: it does
// not grant UBLK_F_USER_COPY, because it never sees the request for it.
#include <dlfcn.h>
#include <liburing.h>
#include <linux/ublk_cmd.h>
#include <sys/ioctl.h>

#include <cstddef>
#include <cstring>

extern "C" int io_uring_submit(io_uring* ring) {
  constexpr __u64 kUserCopy = 1 << 7;
  if ((ring->flags & IORING_SETUP_SQE128) != 0) {  // only the control ring has such entries
    const io_uring_sqe& entry =
        ring->sq.sqes[std::size_t{ring->sq.sqe_head & ring->sq.ring_mask} * 2];
    if (_IOC_NR(entry.cmd_op) == UBLK_CMD_ADD_DEV) {
      ublksrv_ctrl_cmd command{};
      std::memcpy(&command, reinterpret_cast<const char*>(&entry) + offsetof(io_uring_sqe, cmd),
                  sizeof(command));
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      reinterpret_cast<ublksrv_ctrl_dev_info*>(command.addr)->flags &= ~kUserCopy;
    }
  }
  static auto* const real = reinterpret_cast<int (*)(io_uring*)>(::dlsym(RTLD_NEXT, __func__));
  return real(ring);
}
