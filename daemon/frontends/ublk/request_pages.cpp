#include "daemon/frontends/ublk/request_pages.hpp"

#include <linux/ublk_cmd.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <utility>

namespace blkcache::ublk {
namespace {

constexpr int kTagShift = 25;    // UBLK_TAG_OFF
constexpr int kQueueShift = 41;  // UBLK_QID_OFF

}  // namespace

RequestPages::RequestPages(int char_device, std::uint16_t queue, std::uint16_t tag)
    : char_device_(char_device),
      start_(UBLKSRV_IO_BUF_OFFSET + (off_t{queue} << kQueueShift) + (off_t{tag} << kTagShift)) {}

bool RequestPages::copy_to(std::span<std::byte> target) const {
  return std::cmp_equal(::pread(char_device_, target.data(), target.size(), start_), target.size());
}

bool RequestPages::fill(std::uint64_t offset, std::span<const std::byte> source) const {
  const off_t at = start_ + static_cast<off_t>(offset);
  return source.empty() ||
         std::cmp_equal(::pwrite(char_device_, source.data(), source.size(), at), source.size());
}

bool RequestPages::take(Parts parts) {
  // The driver pins each run of memory by itself, so adjacent frames go as one.
  std::array<iovec, kMaxParts> runs;  // NOLINT(*-member-init): only those filled are read
  std::size_t count = 0;
  std::size_t bytes = 0;
  const std::byte* end = nullptr;
  for (const std::span<const std::byte> part : parts) {
    if (part.data() != end) runs.at(count++) = {const_cast<std::byte*>(part.data()), 0};
    runs[count - 1].iov_len += part.size();
    end = part.data() + part.size();
    bytes += part.size();
  }
  const off_t at = start_ + static_cast<off_t>(taken_);
  const bool took_all =
      count == 1 ? fill(taken_, {parts.front().data(), bytes})
                 : std::cmp_equal(::pwritev(char_device_, runs.data(), static_cast<int>(count), at),
                                  bytes);
  if (took_all) taken_ += bytes;
  return took_all;
}

}  // namespace blkcache::ublk
