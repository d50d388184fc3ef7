#include "backends/file/uring_queue.hpp"

#include <liburing.h>

#include <cassert>
#include <deque>
#include <thread>

namespace blkcache {
namespace {

class UringQueue final : public IoQueue {
 public:
  UringQueue(const File& file, std::unique_ptr<IoQueue> blocking)
      : file_(file), blocking_(std::move(blocking)) {
    const int result = io_uring_queue_init(kDepth, &ring_, 0);
    if (result < 0) throw std::system_error(-result, std::generic_category(), "io_uring_setup");
  }
  ~UringQueue() override { io_uring_queue_exit(&ring_); }

  void start(Io& io) override {
    const bool is_transfer = io.kind == IoKind::Read || io.kind == IoKind::Write;
    if (io.kind == IoKind::Sync || (is_transfer && file_.is_aligned(io))) {
      io.transferred = 0;
      waiting_.push_back(&io);
      if (waiting_.size() >= kWorthASubmit) submit();
    } else {
      blocking_->start(io);
    }
  }

  void submit() override {
    bool has_looked = false;
    // No more in flight than the ring has entries, so completions never overflow.
    for (; !waiting_.empty() && in_flight_ < kDepth; waiting_.pop_front()) {
      Io& io = *waiting_.front();
      if (io.kind != IoKind::Read && !std::exchange(has_looked, true)) watch_.look();
      if (watch_.refusal(io.kind) != 0) {
        blocking_->start(io);  // which refuses it, later, as a completion has to come
      } else {
        prepare(io);
        ++in_flight_;
      }
    }
    while (io_uring_sq_ready(&ring_) > 0) {
      const int result = io_uring_submit(&ring_);
      if (result >= 0) continue;
      if (result != -EINTR && result != -EAGAIN && result != -EBUSY && result != -ENOMEM) {
        throw std::system_error(-result, std::generic_category(), "io_uring_enter");
      }
      std::this_thread::yield();
    }
  }

  void reap() override {
    io_uring_cqe* completion = nullptr;
    // One look vouches for all that had completed before it.
    for (unsigned vouched = 0; io_uring_peek_cqe(&ring_, &completion) == 0; --vouched) {
      if (vouched == 0) {
        vouched = io_uring_cq_ready(&ring_);
        watch_.look();
      }
      Io& io = *static_cast<Io*>(io_uring_cqe_get_data(completion));
      const int result = completion->res;
      io_uring_cqe_seen(&ring_, completion);
      --in_flight_;
      advance(io, result);
    }
    blocking_->reap();
  }

  std::vector<int> wake_fds() const override {
    std::vector<int> fds = blocking_->wake_fds();
    fds.push_back(ring_.ring_fd);
    return fds;
  }

 private:
  static constexpr unsigned kDepth = 256;
  // Holding back more would leave the device idle while the rest of a large batch is prepared.
  static constexpr std::size_t kWorthASubmit = 16;

  void prepare(Io& io) {
    io_uring_sqe* entry = io_uring_get_sqe(&ring_);
    assert(entry != nullptr);
    const auto remaining = static_cast<unsigned>(io.length - io.transferred);
    const std::uint64_t offset = io.offset + io.transferred;
    if (io.kind == IoKind::Sync) {
      io_uring_prep_fsync(entry, file_.buffered.get(), IORING_FSYNC_DATASYNC);
    } else if (io.kind == IoKind::Read) {
      io_uring_prep_read(entry, file_.transfer_fd(), io.data + io.transferred, remaining, offset);
    } else {
      io_uring_prep_write(entry, file_.transfer_fd(), io.data + io.transferred, remaining, offset);
    }
    io_uring_sqe_set_data(entry, &io);
  }

  void advance(Io& io, int result) {
    // The ring gives up where a plain call would have waited, as when it cannot start a thread.
    // An interrupted sync may have swallowed an error, so it counts as failed.
    const bool was_interrupted = result == -EINTR && io.kind != IoKind::Sync;
    if (was_interrupted || result == -EAGAIN || result == -ECANCELED) {
      blocking_->start(io);
      return;
    }
    io.error = watch_.verdict(io.kind, result < 0 ? -result : 0);
    if (io.error == 0 && io.kind != IoKind::Sync) {
      const std::uint64_t moved = file_.whole_sectors(result);
      io.transferred += moved;
      if (moved == 0) {
        io.error = EIO;
      } else if (io.transferred < io.length) {
        waiting_.push_front(&io);
        return;
      }
    }
    io.on_complete();
  }

  const File& file_;
  MediumWatch& watch_ = *file_.watch;
  std::unique_ptr<IoQueue> blocking_;
  io_uring ring_{};
  std::deque<Io*> waiting_;
  unsigned in_flight_ = 0;
};

}  // namespace

int probe_io_uring() {
  io_uring ring{};
  int result = io_uring_queue_init(1, &ring, 0);
  if (result < 0) return -result;
  // A sandbox may allow the ring and refuse its use, and kernels before 5.6 lack plain reads.
  io_uring_prep_nop(io_uring_get_sqe(&ring));
  result = io_uring_submit(&ring);
  if ((ring.features & IORING_FEAT_RW_CUR_POS) == 0) result = -ENOSYS;
  io_uring_queue_exit(&ring);
  return result < 0 ? -result : 0;
}

std::unique_ptr<IoQueue> open_uring_queue(const File& file, std::unique_ptr<IoQueue> blocking) {
  return std::make_unique<UringQueue>(file, std::move(blocking));
}

}  // namespace blkcache
