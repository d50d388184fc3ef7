#include "daemon/frontends/nbd/connection.hpp"

#include <array>
#include <cstring>

#include "backends/to_size.hpp"
#include "daemon/frontends/nbd/protocol.hpp"
#include "daemon/frontends/nbd/refused_memory.hpp"
#include "daemon/log/log.hpp"

namespace blkcache::nbd {
namespace {

constexpr std::size_t kWorthASend = 64 << 10;

thread_local std::size_t in_flight_on_this_thread = 0;

std::size_t payload_bytes(const Request& request) {
  const bool has_data = request.command == Command::Read || request.command == Command::Write;
  return has_data && request.error == 0 ? to_size(request.length) : 0;
}

// What follows the header on the wire, whether or not the request is valid.
std::size_t bytes_sent_with(const Request& request) {
  return to_size(request.command == Command::Write ? request.length : 0);
}

// Whether the requests that start `at` bytes into the input lead to a DISC.
bool leads_to_goodbye(const Stream& stream, std::uint64_t at) {
  while (at + kRequestHeaderBytes <= stream.buffered()) {
    const std::byte* cursor = stream.input() + at;
    if (get<std::uint32_t>(cursor) != kRequestMagic) return false;
    const Call call = decode_call(cursor, {});
    if (call.is_goodbye) return true;
    at += std::uint64_t{kRequestHeaderBytes} + bytes_sent_with(call.request);
  }
  return false;
}

void fail_for_want_of_memory(Request& request) {
  warn_of_refused_memory();
  request.error = ENOMEM;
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
  // A client that does not know of the stop may send more, to which a closed socket says reset.
  while (is_stopping_ && stream_.has_output_in_transit()) co_await stream_.output_progress();
}

void Connection::wind_down(bool is_overdue) {
  is_stopping_ = true;
  is_overdue_ = is_overdue;
  stream_.send();
  stream_.check_peer();
  const bool awaits_disk = in_flight_.count() > 0;
  const bool has_unsent = stream_.unsent() > 0;
  const bool is_idle =
      !awaits_disk && !has_unsent && is_between_requests_ && stream_.is_input_idle();
  if (is_negotiating_ || is_idle || is_overdue) stream_.stop_input();
  if (is_overdue && (has_unsent || !awaits_disk)) stream_.abort();
  stream_.wake();
}

bool Connection::is_gone() {
  check_peer();
  return stream_.is_aborted() || left_without_goodbye();
}

// Only on a Unix socket does a client that still listens look different from a dead one.
bool Connection::wants_data() const {
  return !is_stopping_ && !stream_.is_aborted() && !(stream_.is_tcp() && left_without_goodbye());
}

// A TCP client that has finished sending has died, unless its last word is DISC. While its input is
// held up, only a look ahead can tell.
void Connection::check_peer() {
  const bool has_finished = stream_.check_peer();
  if (!has_finished || !held_up_payload_bytes_ || !stream_.is_tcp()) return;
  if (stream_.peer_ended_input()) return;
  stream_.buffer_remaining_input();
  says_goodbye_ = leads_to_goodbye(stream_, *held_up_payload_bytes_);
}

bool Connection::is_saturated() const {
  if (stream_.unsent() >= kMaxUnsentBytes) return true;
  return !is_stopping_ && (in_flight_.count() >= kMaxRequestsInFlight ||
                           small_bytes_in_flight_ >= kMaxSmallBytesInFlight);
}

Task<> Connection::wait_for_room() {
  held_up_payload_bytes_ = 0;
  while (is_saturated()) co_await stream_.output_progress();
  end_hold_up();
}

Task<> Connection::serve_requests() {
  for (bool carry_on = true; carry_on;) {
    if (is_saturated()) co_await wait_for_room();
    is_between_requests_ = true;
    carry_on = co_await stream_.fill(kRequestHeaderBytes);
    is_between_requests_ = false;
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
    if (call.is_goodbye) {
      says_goodbye_ = true;
      break;
    }
    if (is_stopping_) call.request.error = ESHUTDOWN;

    const bool is_write = call.request.command == Command::Write;
    if (is_write && call.request.error != 0) {
      carry_on = co_await refuse(call);
    } else if (payload_bytes(call.request) > kSmallPayloadBytes) {
      carry_on = co_await serve_large(call);
    } else {
      if (is_write) carry_on = co_await stream_.fill(to_size(call.request.length));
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
    at += kRequestHeaderBytes + bytes_sent_with(request);
  }
  if (requests_announced_ > 1) worker_.disk().expect(std::span(offsets).first(requests_announced_));
}

// What a dead client left unread must not be written late either.
void Connection::end_hold_up() {
  check_peer();
  held_up_payload_bytes_.reset();
}

bool Connection::try_serve(Request& request) {
  if (left_without_goodbye() && changes_data(request.command)) request.error = ESHUTDOWN;
  return worker_.disk().try_serve(request);
}

// A hit is copied once: between the cache and the socket's buffer.
void Connection::serve_small(Call& call) {
  Request& request = call.request;
  const std::size_t bytes = payload_bytes(request);
  const bool is_read = request.command == Command::Read;
  if (request.command == Command::Write) {
    request.data = stream_.input();
    stream_.consume(bytes);
  }
  std::byte* const out = stream_.try_reserve(kMaxReplyHeaderBytes + (is_read ? bytes : 0));
  if (out == nullptr) {
    refuse_for_want_of_memory(call);
    return;
  }
  if (is_read) request.data = out + read_data_offset(agreement_);

  if (try_serve(request)) {
    stream_.commit(encode_reply(out, call, agreement_) + (is_read ? payload_bytes(request) : 0));
    return;
  }
  Payload payload;
  if (bytes > 0) {
    payload.buffer = worker_.buffers().try_take(bytes);
    if (!payload.buffer) {
      refuse_for_want_of_memory(call);
      return;
    }
    std::memcpy(payload.buffer.data(), request.data, is_read ? to_size(request.done) : bytes);
  }
  start_finishing(call, std::move(payload));
}

Task<bool> Connection::serve_large(Call call) {
  Request& request = call.request;
  Payload payload;
  payload.permit = own_payloads_.try_acquire(request.length);
  if (!payload.permit) payload.permit = shared_payloads_.try_acquire(request.length);
  if (!payload.permit) payload.permit = co_await wait_for_shared_allowance(request);
  if (payload.permit && wants_data()) {
    payload.buffer = worker_.buffers().try_take(request.length);
    if (!payload.buffer) fail_for_want_of_memory(request);
  } else {
    request.error = ESHUTDOWN;
  }
  if (request.error != 0) {
    payload.permit = {};
    co_return co_await refuse(call);
  }

  request.data = payload.buffer.data();
  if (request.command == Command::Write) {
    const std::span<std::byte> target(request.data, to_size(request.length));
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
    start_finishing(call, std::move(payload));
  }
  co_return true;
}

// The permit is empty if a stop ended the wait.
Task<Semaphore::Permit> Connection::wait_for_shared_allowance(const Request& request) {
  held_up_payload_bytes_ = bytes_sent_with(request);
  Semaphore::Permit permit;
  while (!permit && !is_stopping_) {
    permit = co_await shared_payloads_.acquire(worker_.loop(), request.length);
  }
  end_hold_up();
  co_return permit;
}

// A payload has to be skipped to find the next request. An absurd length is not worth that.
Task<bool> Connection::refuse(Call call) {
  const std::size_t bytes = bytes_sent_with(call.request);
  bool skipped = false;
  if (bytes <= 2 * kMaxPayloadBytes) skipped = co_await stream_.discard(bytes);
  answer_with_error(call);
  co_return skipped;
}

void Connection::refuse_for_want_of_memory(Call& call) {
  fail_for_want_of_memory(call.request);
  answer_with_error(call);
}

void Connection::answer_with_error(Call& call) {
  worker_.disk().try_serve(call.request);  // which only counts it
  reply(call, {});
}

// A request that waits lives on the heap, where a refusal would end the process. So before a flood
// of them grows by another step, this tries whether the kernel has memory to give.
void Connection::start_finishing(Call& call, Payload payload) {
  constexpr std::size_t kStep = 1024;
  constexpr std::size_t kHeapBytesPerStep = 16 << 20;  // at the very worst
  const bool begins_step = in_flight_on_this_thread > 0 && in_flight_on_this_thread % kStep == 0;
  if (!begins_step || worker_.buffers().try_take(kHeapBytesPerStep)) {
    finish(call, std::move(payload));
  } else {
    refuse_for_want_of_memory(call);
  }
}

Detached Connection::finish(Call call, Payload payload) {
  const std::size_t small_bytes = payload.permit ? 0 : payload.buffer.capacity();
  in_flight_.add();
  ++in_flight_on_this_thread;
  small_bytes_in_flight_ += small_bytes;
  std::vector<Extent> extents;
  call.request.data = payload.buffer.data();
  call.request.extents = &extents;

  co_await worker_.disk().finish(call.request);

  // There is no time left for a long reply.
  if (is_overdue_ && call.request.command == Command::Read) call.request.error = ESHUTDOWN;
  const std::size_t unsent_before = stream_.unsent();
  reply(call, std::move(payload));
  // Misses end in bursts. The sooner the client has some, the sooner the store gets more.
  if (unsent_before < kWorthASend && stream_.unsent() >= kWorthASend) stream_.send();
  small_bytes_in_flight_ -= small_bytes;
  --in_flight_on_this_thread;
  in_flight_.done();
}

void Connection::reply(Call& call, Payload payload) {
  Request& request = call.request;
  if (request.command == Command::FindHoles && request.error == 0) {
    if (try_send_extents(stream_, call)) return;
    fail_for_want_of_memory(request);
  }
  std::array<std::byte, kMaxReplyHeaderBytes> header{};
  stream_.append(std::span(header).first(encode_reply(header.data(), call, agreement_)));
  const std::size_t bytes = payload_bytes(request);
  if (request.command != Command::Read || bytes == 0) return;
  if (bytes > kSmallPayloadBytes || stream_.try_reserve(bytes) == nullptr) {
    stream_.append(std::move(payload), to_size(request.passed_on), bytes);
  } else {
    stream_.append({request.data, bytes});
  }
}

void Connection::enforce_deadlines() {
  if (in_flight_.count() > 0 || held_up_payload_bytes_) check_peer();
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
  if (stalled_for_ >= kMaxStallTime && shared_payloads_.has_waiters() &&
      (is_receiving_shared_ || stream_.holds_unsent_from(shared_payloads_))) {
    log::warn("closing an NBD connection: it has stalled for {} s and others are waiting",
              stalled_for_.count());
    stream_.abort();
    worker_.loop().note_activity();  // whoever gets the allowance now may stall in turn
  }
}

}  // namespace blkcache::nbd
