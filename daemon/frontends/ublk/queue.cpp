#include "daemon/frontends/ublk/queue.hpp"

#include <sys/epoll.h>

#include <optional>

#include "backends/to_size.hpp"
#include "daemon/log/log.hpp"

namespace blkcache::ublk {
namespace {

std::optional<Command> command_of(const ublksrv_io_desc& descriptor) {
  switch (ublksrv_get_op(&descriptor)) {
    case UBLK_IO_OP_READ:
      return Command::Read;
    case UBLK_IO_OP_WRITE:
      return Command::Write;
    case UBLK_IO_OP_FLUSH:
      return Command::Flush;
    case UBLK_IO_OP_DISCARD:
      return Command::Trim;
    case UBLK_IO_OP_WRITE_ZEROES:
      return Command::Zero;
    default:
      return std::nullopt;
  }
}

bool is_write(const ublksrv_io_desc& descriptor) {
  return ublksrv_get_op(&descriptor) == UBLK_IO_OP_WRITE;
}

std::size_t data_bytes(const ublksrv_io_desc& descriptor) {
  const bool has_data = is_write(descriptor) || ublksrv_get_op(&descriptor) == UBLK_IO_OP_READ;
  return has_data ? to_size(descriptor.nr_sectors * kSectorBytes) : 0;
}

}  // namespace

Queue::Queue(Worker& worker, int char_device, const ublksrv_ctrl_dev_info& info,
             std::uint16_t index, Encoding encoding)
    : worker_(worker),
      buffers_(worker.buffers()),
      tags_(char_device, info, index, encoding, buffers_.of(0)),
      live_tags_(worker.loop()) {
  waiting_.reserve(kQueueDepth);
  answered_.reserve(kQueueDepth);
  for (std::uint16_t tag = 0; tag < info.queue_depth; ++tag) live_tags_.add();
  worker.loop().watch(tags_.fd(), EPOLLIN, *this);
  worker.loop().call_at_every_turn_end(*this);
}

Queue::~Queue() {
  worker_.loop().cancel_calls(*this);
  worker_.loop().unwatch(tags_.fd());
}

// A submit often returns with news, such as the data that we asked for, and to take that at once
// saves a turn. Other clients, and misses, are waiting for the turn's end, so this does not go on.
void Queue::on_ready(std::uint32_t /*events*/) {
  constexpr int kMaxRounds = 4;
  has_missed_ = false;
  for (int round = 0; round < kMaxRounds && tags_.has_news(); ++round) {
    take_news();
    if (has_missed_) break;
    submit();
  }
}

// What the kernel has no memory for stays in the ring, and nothing else may come to wake us.
void Queue::on_turn_end() {
  if (!submit()) carry_on_next_turn();
}

void Queue::take_news() {
  while (const std::optional<Tags::News> news = tags_.next()) {
    const auto [tag, result] = *news;
    if (result < 0) {
      if (result != UBLK_IO_RES_ABORT)
        log::error("ublk: a command failed: {}", error_text(-result));
      live_tags_.done();
    } else if (result == UBLK_IO_RES_OK && is_write(tags_.request(tag)) && !tags_.has_user_copy()) {
      serve(tag);  // the data that we asked for has come
    } else {
      admit(tag);
    }
  }
}

void Queue::admit(std::uint16_t tag) {
  // The last loan is left if a submit was cut short, or if the driver starts a write afresh.
  if (buffers_.has_loan(tag)) {
    std::erase(answered_, tag);
    release_buffer(tag);
  }
  const std::size_t bytes = data_bytes(tags_.request(tag));
  if (bytes <= RequestBuffers::kOwnBytes ||
      (waiting_.empty() && buffers_.try_enlarge(tag, bytes))) {
    start(tag);
  } else {
    waiting_.push_back(tag);
  }
}

// Those who wait are not started in this turn, which may have made its submit to the store already.
Detached Queue::carry_on_next_turn() {
  live_tags_.add();
  co_await worker_.loop().yield();
  while (!waiting_.empty()) {
    const std::uint16_t tag = waiting_.front();
    if (!buffers_.try_enlarge(tag, data_bytes(tags_.request(tag)))) break;
    waiting_.erase(waiting_.begin());
    start(tag);
  }
  live_tags_.done();
}

void Queue::start(std::uint16_t tag) {
  const ublksrv_io_desc& descriptor = tags_.request(tag);
  const std::span<std::byte> buffer(buffers_.of(tag), data_bytes(descriptor));
  if (is_write(descriptor) && !tags_.has_user_copy()) {
    tags_.ask_for_data(tag, buffer.data());
  } else if (is_write(descriptor) && !tags_.pages(tag).copy_to(buffer)) {
    commit(tag, EIO);
  } else {
    serve(tag);
  }
}

void Queue::serve(std::uint16_t tag) {
  const ublksrv_io_desc& descriptor = tags_.request(tag);
  const std::optional<Command> command = command_of(descriptor);
  if (!command) {
    commit(tag, EOPNOTSUPP);
    return;
  }
  RequestPages pages = tags_.pages(tag);
  Request request{.command = *command,
                  .fua = (descriptor.op_flags & UBLK_IO_F_FUA) != 0,
                  .keep_allocated = (descriptor.op_flags & UBLK_IO_F_NOUNMAP) != 0,
                  .offset = descriptor.start_sector * kSectorBytes,
                  .length = descriptor.nr_sectors * kSectorBytes,
                  .data = buffers_.of(tag),
                  .sink = tags_.has_user_copy() ? &pages : nullptr};
  const bool served = worker_.disk().try_serve(request);
  request.sink = nullptr;
  if (served) {
    answer(tag, request);
  } else {
    has_missed_ = true;
    finish(tag, request);
  }
}

Detached Queue::finish(std::uint16_t tag, Request request) {
  co_await worker_.disk().finish(request);
  answer(tag, request);
}

void Queue::answer(std::uint16_t tag, const Request& request) {
  int error = request.error;
  if (error == 0 && request.command == Command::Read && tags_.has_user_copy()) {
    const std::span<const std::byte> data(request.data, to_size(request.length));
    const std::size_t sent = to_size(request.passed_on);
    if (!tags_.pages(tag).fill(sent, data.subspan(sent))) error = EIO;
  }
  commit(tag, error);
}

void Queue::commit(std::uint16_t tag, int error) {
  const auto bytes = static_cast<std::int32_t>(data_bytes(tags_.request(tag)));
  tags_.commit(tag, error != 0 ? -error : bytes, buffers_.of(tag));
  if (!buffers_.has_loan(tag)) return;
  if (tags_.has_user_copy()) {
    release_buffer(tag);
  } else {
    answered_.push_back(tag);
  }
}

bool Queue::submit() {
  if (!tags_.submit()) return false;
  for (const std::uint16_t tag : answered_) release_buffer(tag);
  answered_.clear();
  return true;
}

void Queue::release_buffer(std::uint16_t tag) {
  buffers_.give_back(tag);
  if (!waiting_.empty()) carry_on_next_turn();
}

}  // namespace blkcache::ublk
