#include "backends/remote/link.hpp"

#include <fcntl.h>
#include <libnbd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <map>
#include <vector>

#include "backends/remote/tunnel.hpp"
#include "backends/to_size.hpp"

namespace blkcache {
namespace {

// What a server that states no limit takes.
constexpr std::uint64_t kMaxTransferBytes = 32 << 20;
constexpr std::uint64_t kMaxRangeBytes = 1 << 30;
constexpr std::uint64_t kWrittenZerosBytes = 1 << 20;
constexpr std::chrono::milliseconds kTimeForGoodbye(500);
constexpr const char* kServerClosed = "the server closed the connection";

std::string libnbd_error() {
  const char* message = nbd_get_error();
  if (message == nullptr) return kServerClosed;
  const std::string_view text = message;
  const std::size_t function_end = text.starts_with("nbd_") ? text.find(": ") : text.npos;
  return std::string(function_end == text.npos ? text : text.substr(function_end + 2));
}

void expect_libnbd(std::int64_t result) {
  if (result < 0) throw BackendError(libnbd_error());
}

int collect_holes(void* operation, const char* /*context*/, std::uint64_t offset,
                  std::uint32_t* entries,  // NOLINT(readability-non-const-parameter): libnbd's type
                  std::size_t count, int* /*error*/) {
  constexpr std::uint32_t kHoleOfZeros = LIBNBD_STATE_HOLE | LIBNBD_STATE_ZERO;
  Io& io = *static_cast<Io*>(operation);
  if (io.transferred != 0) return 0;  // a server that repeats itself
  const std::uint64_t end = io.offset + io.length;
  std::size_t extents = 0;
  bool in_hole = false;
  for (std::size_t i = 0; i + 1 < count && offset < end; i += 2) {
    if (entries[i] == 0) continue;
    const bool is_hole = (entries[i + 1] & kHoleOfZeros) == kHoleOfZeros;
    if (extents == 0 || is_hole != in_hole) {
      if (extents != 0 && extents == io.max_extents) break;
      ++extents;
      in_hole = is_hole;
      if (is_hole) io.holes->push_back({offset, offset});
    }
    offset = std::min(offset + entries[i], end);
    if (is_hole) io.holes->back().end = offset;
  }
  io.transferred = offset - io.offset;
  return 0;
}

}  // namespace

RemoteLink::RemoteLink(const RemoteUri& uri, const std::vector<RemoteAddress>& addresses,
                       const RemoteDeadline& deadline)
    : socket_(connect_to_any(addresses, deadline)), handle_(nbd_create(), nbd_close) {
  if (!handle_) throw BackendError(libnbd_error());
  if (uri.tls.required && !uri.tls.psk_file) {
    tunnel_ = std::make_unique<RemoteTunnel>(socket_, uri.tls, deadline);
  }
  shake_hands(uri, deadline);
  learn_export();
}

RemoteLink::~RemoteLink() { hang_up(); }

void RemoteLink::shake_hands(const RemoteUri& uri, const RemoteDeadline& deadline) {
  nbd_handle* const handle = handle_.get();
  if (const RemoteUri::Tls& tls = uri.tls; tls.required && tls.psk_file) {
    expect_libnbd(nbd_set_tls(handle, LIBNBD_TLS_REQUIRE));
    expect_libnbd(nbd_set_tls_psk_file(handle, tls.psk_file->c_str()));
    if (!tls.username.empty()) expect_libnbd(nbd_set_tls_username(handle, tls.username.c_str()));
  }
  expect_libnbd(nbd_set_export_name(handle, uri.export_name.c_str()));
  expect_libnbd(nbd_set_full_info(handle, true));
  expect_libnbd(nbd_add_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION));
  // libnbd closes its copy; ours is for await_close().
  const int copy = or_throw(::fcntl(socket_.get(), F_DUPFD_CLOEXEC, 0), "fcntl");
  if (nbd_aio_connect_socket(handle, copy) != 0) die(libnbd_error());
  advance(0);
  while (!is_dead() && nbd_aio_is_ready(handle) == 0) wait_and_advance(deadline);
  if (!is_dead()) return;
  const bool may_want_certificate = tunnel_ && cause_of_death_ == kServerClosed;
  throw BackendError(cause_of_death_ +
                     (may_want_certificate ? " (it may not accept our client-cert.pem)" : ""));
}

void RemoteLink::learn_export() {
  nbd_handle* const handle = handle_.get();
  const auto block_size = [handle](int which, std::uint64_t if_unstated) {
    const std::int64_t stated = nbd_get_block_size(handle, which);
    return stated > 0 ? static_cast<std::uint64_t>(stated) : if_unstated;
  };
  const std::uint64_t alignment = block_size(LIBNBD_SIZE_MINIMUM, 1);
  const std::uint64_t largest =
      std::min(block_size(LIBNBD_SIZE_MAXIMUM, kMaxTransferBytes), kMaxTransferBytes);
  const auto size = static_cast<std::uint64_t>(std::max<std::int64_t>(nbd_get_size(handle), 0));
  const std::unique_ptr<char, void (*)(void*)> name(nbd_get_canonical_export_name(handle), ::free);
  export_ = {.name = name ? name.get() : "",
             .size_bytes = size - size % alignment,
             .tail_bytes = size % alignment,
             .alignment = static_cast<std::uint32_t>(alignment),
             .max_transfer_bytes = std::max(largest - largest % alignment, alignment),
             .read_only = nbd_is_read_only(handle) == 1,
             .can_flush = nbd_can_flush(handle) == 1,
             .can_fua = nbd_can_fua(handle) == 1,
             .can_trim = nbd_can_trim(handle) == 1,
             .can_zero = nbd_can_zero(handle) == 1,
             .can_fast_zero = nbd_can_zero(handle) == 1 && nbd_can_fast_zero(handle) == 1,
             .can_find_holes = nbd_can_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION) == 1};
}

void RemoteLink::die(std::string cause) {
  if (is_dead()) return;
  if (tunnel_) cause_of_death_ = tunnel_->failure();
  if (!is_dead()) cause_of_death_ = std::move(cause);
}

pollfd RemoteLink::wanted_events() const {
  const unsigned direction = nbd_aio_get_direction(handle_.get());
  const int events = ((direction & LIBNBD_AIO_DIRECTION_READ) != 0 ? POLLIN : 0) |
                     ((direction & LIBNBD_AIO_DIRECTION_WRITE) != 0 ? POLLOUT : 0);
  return {.fd = socket_.get(), .events = static_cast<short>(events)};
}

void RemoteLink::advance(short events) {
  nbd_handle* const handle = handle_.get();
  const short wanted = wanted_events().events;
  const int ready = (events & (POLLHUP | POLLERR)) != 0 ? wanted : events & wanted;
  if ((ready & POLLIN) != 0) {
    if (nbd_aio_notify_read(handle) != 0) die(libnbd_error());
  } else if ((ready & POLLOUT) != 0) {
    if (nbd_aio_notify_write(handle) != 0) die(libnbd_error());
  }
  if (nbd_aio_is_dead(handle) != 0 || nbd_aio_is_closed(handle) != 0) die(kServerClosed);
}

void RemoteLink::wait_and_advance(const RemoteDeadline& deadline) {
  advance(deadline.await(socket_.get(), wanted_events().events));
}

// Without FLUSH, FUA is the only way to make a change stable.
std::uint32_t RemoteLink::change_flags() const {
  return export_.can_fua && !export_.can_flush ? LIBNBD_CMD_FLAG_FUA : 0;
}

RemoteLink::Sent RemoteLink::send_part(Io& io, std::uint64_t done, std::uint64_t most_bytes,
                                       bool only_if_fast) {
  nbd_handle* const handle = handle_.get();
  const nbd_completion_callback no_callback{};
  const std::uint64_t offset = io.offset + done;
  const std::uint64_t rest = io.length - done;
  const bool moves_data = io.kind == IoKind::Read || io.kind == IoKind::Write;
  std::uint64_t bytes = std::min(
      rest, moves_data ? std::min(export_.max_transfer_bytes, most_bytes) : kMaxRangeBytes);

  std::int64_t cookie = -1;
  switch (io.kind) {
    case IoKind::Read:
      cookie = nbd_aio_pread(handle, io.data + done, to_size(bytes), offset, no_callback, 0);
      break;
    case IoKind::Write:
      cookie = nbd_aio_pwrite(handle, io.data + done, to_size(bytes), offset, no_callback,
                              change_flags());
      break;
    case IoKind::Sync:
      if (!export_.can_flush) return {rest};
      cookie = nbd_aio_flush(handle, no_callback, 0);
      break;
    case IoKind::Trim:
      if (!export_.can_trim) return {rest};
      cookie = nbd_aio_trim(handle, bytes, offset, no_callback, change_flags());
      break;
    case IoKind::Zero:
    case IoKind::ZeroAllocated:
      if (only_if_fast && !export_.can_fast_zero) return {.bytes = rest, .error = EOPNOTSUPP};
      cookie = send_zeroes(io, offset, bytes, only_if_fast);
      break;
    case IoKind::FindHoles:
      if (!export_.can_find_holes) return {rest};
      cookie = nbd_aio_block_status(handle, bytes, offset, {collect_holes, &io}, no_callback,
                                    io.max_extents == 1 ? LIBNBD_CMD_FLAG_REQ_ONE : 0);
      bytes = rest;  // whatever the one answer covers will do
      break;
  }
  const int error = nbd_get_errno();
  advance(0);
  if (cookie < 0) return {.bytes = rest, .error = error != 0 ? error : EIO};
  return {bytes, cookie};
}

std::int64_t RemoteLink::send_zeroes(const Io& io, std::uint64_t offset, std::uint64_t& bytes,
                                     bool only_if_fast) {
  std::uint32_t flags = change_flags();
  if (export_.can_zero) {
    if (io.kind == IoKind::ZeroAllocated) flags |= LIBNBD_CMD_FLAG_NO_HOLE;
    if (only_if_fast) flags |= LIBNBD_CMD_FLAG_FAST_ZERO;
    return nbd_aio_zero(handle_.get(), bytes, offset, {}, flags);
  }
  static const std::vector<std::byte> zeros(kWrittenZerosBytes);
  bytes = std::min({bytes, export_.max_transfer_bytes, kWrittenZerosBytes});
  return nbd_aio_pwrite(handle_.get(), zeros.data(), to_size(bytes), offset, {}, flags);
}

std::optional<RemoteLink::Answer> RemoteLink::next_answer() {
  if (is_dead()) return std::nullopt;
  const std::int64_t cookie = nbd_aio_peek_command_completed(handle_.get());
  if (cookie <= 0) return std::nullopt;
  if (nbd_aio_command_completed(handle_.get(), cookie) == 1) return Answer{cookie, 0};
  const int error = nbd_get_errno();
  if (error != ESHUTDOWN) return Answer{cookie, error != 0 ? error : EIO};
  die("the server is shutting down");
  return std::nullopt;
}

void RemoteLink::expect_an_answer(const RemoteDeadline& deadline) {
  probe_buffer_.resize(export_.alignment);
  expect_libnbd(nbd_aio_pread(handle_.get(), probe_buffer_.data(), probe_buffer_.size(), 0, {}, 0));
  await_answer(deadline);
}

void RemoteLink::read_samples(std::span<Sample> samples, std::uint64_t length,
                              const std::function<RemoteDeadline()>& new_deadline) {
  probe_buffer_.resize(to_size(samples.size() * length));
  std::map<std::int64_t, Sample*> awaited;
  std::byte* place = probe_buffer_.data();
  for (Sample& sample : samples) {
    sample.bytes = {place, to_size(length)};
    for (std::uint64_t done = 0; done < length; done += export_.max_transfer_bytes) {
      const std::uint64_t bytes = std::min(length - done, export_.max_transfer_bytes);
      const std::int64_t cookie =
          nbd_aio_pread(handle_.get(), place + done, to_size(bytes), sample.offset + done, {}, 0);
      expect_libnbd(cookie);
      awaited.emplace(cookie, &sample);
    }
    place += length;
  }
  while (!awaited.empty()) {
    const Answer answer = await_answer(new_deadline());
    Sample& sample = *awaited.extract(answer.cookie).mapped();
    sample.is_answered = true;
    if (answer.error != 0) sample.error = answer.error;
  }
}

RemoteLink::Answer RemoteLink::await_answer(const RemoteDeadline& deadline) {
  while (true) {
    if (const std::optional<Answer> answer = next_answer()) return *answer;
    if (is_dead()) throw BackendError(cause_of_death_);
    wait_and_advance(deadline);
  }
}

void RemoteLink::hang_up() {
  if (!handle_) return;
  if (nbd_aio_disconnect(handle_.get(), 0) == 0) {
    // The goodbye queues behind other commands, and behind an answer that is half read.
    const RemoteDeadline deadline(kTimeForGoodbye);
    while (nbd_aio_is_processing(handle_.get()) != 0) {
      const short events = deadline.poll(socket_.get(), wanted_events().events);
      if (events == 0) break;
      advance(events);
    }
  }
  handle_.reset();
  ::shutdown(socket_.get(), SHUT_WR);
}

bool RemoteLink::await_close(const RemoteDeadline& deadline) {
  std::array<std::byte, 4096> unwanted{};
  while (deadline.poll(socket_.get(), POLLIN) != 0) {
    if (::recv(socket_.get(), unwanted.data(), unwanted.size(), 0) <= 0) return true;
  }
  return false;
}

}  // namespace blkcache
