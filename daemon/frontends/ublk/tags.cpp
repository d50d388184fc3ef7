#include "daemon/frontends/ublk/tags.hpp"

#include <sys/mman.h>

namespace blkcache::ublk {
namespace {

std::size_t mapped_bytes(std::size_t descriptors) {
  const auto page = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
  return (descriptors * sizeof(ublksrv_io_desc) + page - 1) / page * page;
}

}  // namespace

Tags::Tags(int char_device, const ublksrv_ctrl_dev_info& info, std::uint16_t queue,
           Encoding encoding, std::byte* any_buffer)
    : char_device_(char_device),
      queue_(queue),
      encoding_(encoding),
      has_user_copy_((info.flags & kUserCopy) != 0),
      ring_(info.queue_depth, 0),
      descriptor_bytes_(mapped_bytes(info.queue_depth)) {
  const auto offset = static_cast<off_t>(queue * mapped_bytes(UBLK_MAX_QUEUE_DEPTH));
  void* descriptors =
      ::mmap(nullptr, descriptor_bytes_, PROT_READ, MAP_SHARED | MAP_POPULATE, char_device, offset);
  or_throw(descriptors == MAP_FAILED ? -1 : 0, "ublk: cannot map a queue");
  descriptors_ = static_cast<ublksrv_io_desc*>(descriptors);

  for (std::uint16_t tag = 0; tag < info.queue_depth; ++tag) {
    send(UBLK_IO_FETCH_REQ, tag, 0, any_buffer);
  }
  submit();
}

Tags::~Tags() { ::munmap(descriptors_, descriptor_bytes_); }

std::optional<Tags::News> Tags::next() {
  io_uring_cqe* completion = nullptr;
  if (!has_news() || io_uring_peek_cqe(ring_.get(), &completion) != 0) return std::nullopt;
  const News news{static_cast<std::uint16_t>(completion->user_data), completion->res};
  io_uring_cqe_seen(ring_.get(), completion);
  return news;
}

bool Tags::submit() {
  if (io_uring_sq_ready(ring_.get()) > 0) io_uring_submit(ring_.get());
  return io_uring_sq_ready(ring_.get()) == 0;
}

void Tags::send(unsigned command, std::uint16_t tag, std::int32_t result, std::byte* buffer) {
  ublksrv_io_cmd payload{.q_id = queue_, .tag = tag, .result = result};
  if (!has_user_copy_) payload.addr = reinterpret_cast<std::uintptr_t>(buffer);
  const auto encoded = static_cast<std::uint32_t>(_IOWR('u', command, ublksrv_io_cmd));
  ring_.push(char_device_, encoding_ == Encoding::Ioctl ? encoded : command, payload, tag);
}

}  // namespace blkcache::ublk
