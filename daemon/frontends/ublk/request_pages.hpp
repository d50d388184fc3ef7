#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "daemon/disk/disk.hpp"

namespace blkcache::ublk {

inline constexpr std::uint64_t kUserCopy = 1 << 7;  // UBLK_F_USER_COPY, from Linux 6.5

// A request's own memory in the kernel, which a device that was granted kUserCopy shows as a part
// of its character device. A hit goes there straight from the cache's frames.
class RequestPages final : public ReadSink {
 public:
  RequestPages(int char_device, std::uint16_t queue, std::uint16_t tag);

  // Each returns whether all was copied. take() goes on from where it last ended.
  bool copy_to(std::span<std::byte> target) const;
  bool fill(std::uint64_t offset, std::span<const std::byte> source) const;
  bool take(Parts parts) override;

 private:
  int char_device_;
  off_t start_;
  std::uint64_t taken_ = 0;
};

}  // namespace blkcache::ublk
