// Preloaded into blkcached, this makes the kernel act like one from before Linux 6.5 that is short
// of memory: it does not grant UBLK_F_USER_COPY, and now and then takes none of a queue's commands.
#include <dlfcn.h>
#include <liburing.h>
#include <linux/ublk_cmd.h>
#include <sys/ioctl.h>

#include <cerrno>
#include <cstddef>
#include <cstring>

namespace {

void hide_user_copy(const io_uring_sqe& entry) {
  constexpr __u64 kUserCopy = 1 << 7;
  ublksrv_ctrl_cmd command{};
  std::memcpy(&command, reinterpret_cast<const char*>(&entry) + offsetof(io_uring_sqe, cmd),
              sizeof(command));
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  reinterpret_cast<ublksrv_ctrl_dev_info*>(command.addr)->flags &= ~kUserCopy;
}

}  // namespace

extern "C" int io_uring_submit(io_uring* ring) {
  static auto* const real = reinterpret_cast<int (*)(io_uring*)>(::dlsym(RTLD_NEXT, __func__));
  const bool is_control = (ring->flags & IORING_SETUP_SQE128) != 0;
  const std::size_t index = ring->sq.sqe_head & ring->sq.ring_mask;
  const io_uring_sqe& first = ring->sq.sqes[is_control ? 2 * index : index];
  if (first.opcode != IORING_OP_URING_CMD) return real(ring);

  thread_local unsigned submits = 0;
  if (!is_control && ++submits % 16 >= 12) return -EAGAIN;
  if (is_control && _IOC_NR(first.cmd_op) == UBLK_CMD_ADD_DEV) hide_user_copy(first);
  return real(ring);
}
