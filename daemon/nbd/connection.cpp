#include "daemon/nbd/connection.hpp"

#include <array>
#include <cstring>

#include "daemon/log/log.hpp"
#include "daemon/nbd/protocol.hpp"

namespace blkcache::nbd {
namespace {

constexpr std::size_t kWorthASend = 64 << 10;

std::size_t payload_bytes(const Request& request) {
  const bool has_data = request.command == Command::Read || request.command == Command::Write;
  return has_data && request.error == 0 ? request.length : 0;
}

class EarlySender final : public ReadSink {
 public:
  EarlySender(Stream& stream, const Call& call) : stream_(stream), call_(call) {}
  bool take(Parts parts) override { return send_early(stream_, call_, parts); }

 private:
  Stream& stream_;
  const Call& call_;
};

}  // namespace

Connection::Connection(UniqueFd socket, Worker& worker, Semaphore& shared_payloads)
    : worker_(worker),
      shared_payloads_(shared_payloads),
      stream_(std::move(socket), worker.loop(), worker.buffers()),
      in_flight_(worker.loop()) {}

Task<> Connection::run(const Offer* offer) {
  if (offer != nullptr) {
    const std::optional<Agreement> agreement = co_await negotiate(stream_, *offer);
    if (!agreement) co_return;
    agreement_ = *agreement;
  }
  is_negotiating_ = false;
  co_await serve_requests();
  co_await in_flight_.all_done();
  co_await stream_.send_all();
}

void Connection::stop() {
  is_stopping_ = true;
  stream_.stop_input();
}

bool Connection::is_gone() {
  stream_.check_peer(is_held_up_);
  return stream_.is_aborted() || (stream_.peer_ended_input() && !said_goodbye_);
}

bool Connection::is_saturated() const {
  return in_flight_.count() >= kMaxRequestsInFlight ||
         small_bytes_in_flight_ >= kMaxSmallBytesInFlight || stream_.unsent() >= kMaxUnsentBytes;
}

Task<> Connection::serve_requests() {
  for (bool carry_on = true; carry_on;) {
    if (is_saturated()) {
      is_held_up_ = true;
      while (is_saturated()) co_await stream_.output_progress();
      carry_on_after_hold_up();
    }
    carry_on = co_await stream_.fill(kRequestHeaderBytes);
    if (!carry_on) break;
    if (requests_announced_ == 0) announce_buffered_requests();
    --requests_announced_;
    const std::byte* cursor = stream_.input();
    if (get<std::uint32_t>(cursor) != kRequestMagic) {
      log::warn("closing an NBD connection: it sent something that is not a request");
      break;
    }
    Call call = decode_call(cursor, agreement_);
    call.request.client = this;
    stream_.consume(kRequestHeaderBytes);
    said_goodbye_ = call.is_goodbye;
    if (said_goodbye_) break;

    const bool is_write = call.request.command == Command::Write;
    if (is_write && call.request.error != 0) {
      carry_on = co_await refuse_write(call);
    } else if (payload_bytes(call.request) > kSmallPayloadBytes) {
      carry_on = co_await serve_large(call);
    } else {
      if (is_write) carry_on = co_await stream_.fill(call.request.length);
      if (carry_on) serve_small(call);
    }
  }
}

// Only a hint, so nothing is checked here.
void Connection::announce_buffered_requests() {
  std::array<std::uint64_t, 16> offsets;  // NOLINT(*-member-init): only those filled are read
  std::size_t at = 0;
  while (requests_announced_ < offsets.size() && at + kRequestHeaderBytes <= stream_.buffered()) {
    const Request request =
        decode_call(stream_.input() + at + sizeof(kRequestMagic), agreement_).request;
    offsets[requests_announced_++] = request.offset;
    at += kRequestHeaderBytes + (request.command == Command::Write ? request.length : 0);
  }
  if (requests_announced_ > 1)
    worker_.device().expect(std::span(offsets).first(requests_announced_));
}

// What a dead client left unread must not be written late either.
void Connection::carry_on_after_hold_up() {
  stream_.check_peer(true);
  is_held_up_ = false;
}

bool Connection::try_serve(Request& request) {
  if (stream_.peer_ended_input() && changes_data(request.command)) request.error = ESHUTDOWN;
  return worker_.device().try_serve(request);
}

// A hit is copied once: between the cache and the socket's buffer.
void Connection::serve_small(Call& call) {
  Request& request = call.request;
  const std::size_t bytes = payload_bytes(request);
  const bool is_read = request.command == Command::Read;
  std::byte* const out = stream_.reserve(kMaxReplyHeaderBytes + (is_read ? bytes : 0));
  if (is_read) {
    request.data = out + read_data_offset(agreement_);
  } else if (request.command == Command::Write) {
    request.data = stream_.input();
    stream_.consume(bytes);
  }

  if (try_serve(request)) {
    stream_.commit(encode_reply(out, call, agreement_) + (is_read ? payload_bytes(request) : 0));
    return;
  }
  Payload payload;
  if (bytes > 0) {
    payload.buffer = worker_.buffers().take(bytes);
    std::memcpy(payload.buffer.data(), request.data, is_read ? request.done : bytes);
  }
  finish(call, std::move(payload));
}

Task<bool> Connection::serve_large(Call call) {
  Request& request = call.request;
  Payload payload;
  payload.permit = own_payloads_.try_acquire(request.length);
  if (!payload.permit) payload.permit = shared_payloads_.try_acquire(request.length);
  if (!payload.permit) {
    is_held_up_ = true;
    payload.permit = co_await shared_payloads_.acquire(worker_.loop(), request.length);
    carry_on_after_hold_up();
  }
  payload.buffer = worker_.buffers().take(request.length);
  request.data = payload.buffer.data();
  if (request.command == Command::Write) {
    const std::span<std::byte> target(request.data, request.length);
    is_receiving_shared_ = payload.permit.is_from(shared_payloads_);
    const bool came = co_await stream_.read_into(target);
    is_receiving_shared_ = false;
    if (!came) co_return false;
  }

  EarlySender sender(stream_, call);
  if (call.may_be_split) {
    stream_.send();  // now, rather than while frames are on loan
    request.sink = &sender;
  }
  const bool served = try_serve(request);
  request.sink = nullptr;
  if (served) {
    reply(call, std::move(payload));
  } else {
    finish(call, std::move(payload));
  }
  co_return true;
}

// Its payload has to be skipped to find the next request. An absurd length is not worth that.
Task<bool> Connection::refuse_write(Call call) {
  bool skipped = false;
  if (call.request.length <= 2 * kMaxPayloadBytes) {
    skipped = co_await stream_.discard(call.request.length);
  }
  serve_small(call);
  co_return skipped;
}

Detached Connection::finish(Call call, Payload payload) {
  const std::size_t small_bytes = payload.permit ? 0 : payload.buffer.capacity();
  in_flight_.add();
  small_bytes_in_flight_ += small_bytes;
  std::vector<Extent> extents;
  call.request.data = payload.buffer.data();
  call.request.extents = &extents;

  co_await worker_.device().finish(call.request);

  const std::size_t unsent_before = stream_.unsent();
  reply(call, std::move(payload));
  // Misses end in bursts. The sooner the client has some, the sooner the device gets more.
  if (unsent_before < kWorthASend && stream_.unsent() >= kWorthASend) stream_.send();
  small_bytes_in_flight_ -= small_bytes;
  in_flight_.done();
}

void Connection::reply(const Call& call, Payload payload) {
  const Request& request = call.request;
  if (request.command == Command::FindHoles && request.error == 0) {
    send_extents(stream_, call);
    return;
  }
  stream_.commit(encode_reply(stream_.reserve(kMaxReplyHeaderBytes), call, agreement_));
  if (request.command != Command::Read) return;
  const std::size_t bytes = payload_bytes(request);
  if (bytes > kSmallPayloadBytes) {
    stream_.append(std::move(payload), request.passed_on, bytes);
  } else {
    stream_.append({request.data, bytes});
  }
}

void Connection::enforce_deadlines() {
  if (stream_.is_aborted()) return;
  if (is_negotiating_ && ++age_ > kMaxHandshakeTime) {
    log::warn("closing an NBD connection: no handshake in {} s", kMaxHandshakeTime.count());
    stream_.abort();
    return;
  }

  const bool has_moved = stream_.bytes_moved() - bytes_moved_before_stall_ >= kMinBytesPerStallTime;
  if (has_moved || !stream_.is_waiting_for_peer()) {
    stalled_for_ = {};
    bytes_moved_before_stall_ = stream_.bytes_moved();
    return;
  }
  ++stalled_for_;
  if (is_stopping_ && stalled_for_.count() > 1) {
    stream_.abort();
  } else if (stalled_for_ >= kMaxStallTime && shared_payloads_.has_waiters() &&
             (is_receiving_shared_ || stream_.holds_unsent_from(shared_payloads_))) {
    log::warn("closing an NBD connection: it has stalled for {} s and others are waiting",
              stalled_for_.count());
    stream_.abort();
  }
}

}  // namespace blkcache::nbd
