#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "daemon/frontends/ublk/request_pages.hpp"
#include "daemon/frontends/ublk/ring.hpp"

namespace blkcache::ublk {

inline constexpr std::uint16_t kQueueDepth = 64;
inline constexpr std::uint32_t kMaxRequestBytes = 1 << 20;
inline constexpr std::uint64_t kSectorBytes = 512;  // whatever the device's own sector size

// The driver's side of one queue. A tag is a place for one request, which the driver and we hand
// back and forth. The driver ties a queue to one thread, so make and use this on that thread.
class Tags {
 public:
  struct News {
    std::uint16_t tag;
    int result;  // UBLK_IO_RES_..., or another negative errno value
  };

  // Offers every tag to the driver. Old drivers may insist on a buffer with that, though they
  // never touch it.
  Tags(int char_device, const ublksrv_ctrl_dev_info& info, std::uint16_t queue, Encoding encoding,
       std::byte* any_buffer);
  ~Tags();

  // Readable while there is news.
  int fd() { return ring_.get()->ring_fd; }
  bool has_news() { return io_uring_cq_ready(ring_.get()) > 0; }
  std::optional<News> next();
  const ublksrv_io_desc& request(std::uint16_t tag) const { return descriptors_[tag]; }

  // If so, data moves through pages(), and the driver is told of no buffer.
  bool has_user_copy() const { return has_user_copy_; }
  RequestPages pages(std::uint16_t tag) const { return {char_device_, queue_, tag}; }

  // The driver hears of these two at the next submit.
  void ask_for_data(std::uint16_t tag, std::byte* buffer) {
    send(UBLK_IO_NEED_GET_DATA, tag, 0, buffer);
  }
  // `result` is a count of bytes, or a negative errno value. The submit copies a read's `buffer`.
  void commit(std::uint16_t tag, std::int32_t result, std::byte* buffer) {
    send(UBLK_IO_COMMIT_AND_FETCH_REQ, tag, result, buffer);
  }

  // Returns whether the kernel has taken everything. The rest waits for the next submit.
  bool submit();
  void submit_and_wait() { io_uring_submit_and_wait(ring_.get(), 1); }

 private:
  void send(unsigned command, std::uint16_t tag, std::int32_t result, std::byte* buffer);

  int char_device_;
  std::uint16_t queue_;
  Encoding encoding_;
  bool has_user_copy_;
  Ring ring_;
  std::size_t descriptor_bytes_;
  ublksrv_io_desc* descriptors_ = nullptr;
};

}  // namespace blkcache::ublk
