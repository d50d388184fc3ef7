#include "daemon/layers/journal/core/log_writer.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>

#include "backends/to_size.hpp"

namespace blkcache::journal {

LogWriter::LogWriter(Ring& ring, RecordCodec& codec, std::size_t batch_bytes)
    : ring_(ring),
      codec_(codec),
      batch_bytes_(batch_bytes),
      generation_(ring.label().generation),
      start_(ring.label().tail),
      sealed_(start_),
      committed_(start_),
      writing_ahead_(ring.thread().executor) {
  assert(batch_bytes % kUnitBytes == 0 && batch_bytes <= kMaxBatchBytes);
}

bool LogWriter::fits_in_ring(std::uint64_t data_bytes, std::uint64_t bytes_to_spare) const {
  const std::uint64_t at_most = whole_units(kBatchHeaderBytes + kRecordHeaderBytes + data_bytes);
  return has_failed() || used_bytes() + at_most + bytes_to_spare <= ring_.label().ring_bytes;
}

// Returns where the payload goes.
std::byte* LogWriter::make_place(std::size_t payload_bytes) {
  const std::size_t bytes = kRecordHeaderBytes + payload_bytes;
  assert(kBatchHeaderBytes + bytes <= batch_bytes_);
  const bool has_open = !held_.empty() && held_.back().is_open;
  if (!has_open || held_.back().header.bytes + bytes > batch_bytes_) {
    Buffer buffer = ring_.thread().buffers.try_take(batch_bytes_);
    if (!buffer) return nullptr;
    if (has_open) held_.back().is_open = false;
    held_.push_back({{.position = end(), .bytes = kBatchHeaderBytes}, std::move(buffer)});
    if (has_open) write_ahead();
  }
  return held_.back().buffer.data() + held_.back().header.bytes + kRecordHeaderBytes;
}

Position LogWriter::finish_record(const Record& record) {
  Batch& batch = held_.back();
  const Position position = batch.header.position + batch.header.bytes;
  encode_record(record, generation_, position, batch.buffer.data() + batch.header.bytes);
  batch.header.bytes += static_cast<std::uint32_t>(record.bytes());
  assert(has_failed() || used_bytes() <= ring_.label().ring_bytes);
  return position;
}

std::optional<Piece> LogWriter::append_data(std::uint64_t offset, std::span<const std::byte> data) {
  std::byte* const place = make_place(data.size());
  if (place == nullptr) return std::nullopt;
  const Record record = codec_.pack(offset, data, place);
  return Piece::of(record, finish_record(record));
}

std::optional<Piece> LogWriter::append_zeros(Span span, bool keep_allocated) {
  if (make_place(0) == nullptr) return std::nullopt;
  const Record record{.kind = keep_allocated ? RecordKind::ZeroAllocated : RecordKind::Zero,
                      .offset = span.offset,
                      .length = span.size()};
  return Piece::of(record, finish_record(record));
}

bool LogWriter::append_witness(const Witness& witness, Position tail) {
  std::byte* const place = make_place(Witness::kEncodedBytes);
  if (place == nullptr) return false;
  witness.encode(place);
  finish_record(
      {.kind = RecordKind::Witness, .offset = tail, .payload = {place, Witness::kEncodedBytes}});
  return true;
}

// So that the commit of much data has little left to write. If this fails, the commit tries again.
Detached LogWriter::write_ahead() {
  writing_ahead_.add();
  {
    const auto turn = co_await turn_.acquire(ring_.thread().executor);
    if (!has_failed()) co_await write_closed_batches(end());
  }
  writing_ahead_.done();
}

Task<int> LogWriter::write_closed_batches(Position until) {
  // By number, since batches are added meanwhile. Only whoever has the turn removes any.
  for (std::size_t index = 0; index < held_.size() && !has_failed(); ++index) {
    Batch& batch = held_[index];
    if (batch.is_open || batch.header.position >= until) break;
    if (batch.is_written) continue;
    const std::span bytes(batch.buffer.data(), to_size(whole_units(batch.header.bytes)));
    batch.header.synced = committed_;
    encode_batch_header(batch.header, generation_, bytes.data());
    std::ranges::fill(bytes.subspan(batch.header.bytes), std::byte{0});
    const int error = co_await ring_.write(batch.header.position, bytes);
    if (error != 0) co_return error;
    batch.is_written = true;
  }
  co_return error_;
}

void LogWriter::forget_writes() {
  for (Batch& batch : held_) batch.is_written = false;
}

void LogWriter::seal() {
  if (has_failed() || sealed_ == end()) return;
  assert(held_.back().is_open);
  held_.back().is_open = false;
  held_.back().header.commits = true;
  sealed_ = end();
}

Task<bool> LogWriter::commit_sealed() {
  const Position wanted = sealed_;
  const auto turn = co_await turn_.acquire(ring_.thread().executor);
  if (has_failed()) co_return false;
  if (committed_ >= wanted) co_return true;  // one sync serves all who were waiting
  co_return co_await sync_closed_batches();
}

Task<bool> LogWriter::make_room_in_ram() {
  const auto turn = co_await turn_.acquire(ring_.thread().executor);
  if (has_failed()) co_return false;
  if (held_.empty() || held_.front().is_open) co_return true;
  co_return co_await sync_closed_batches();
}

Task<bool> LogWriter::sync_closed_batches() {
  const Position until = held_.back().is_open ? held_.back().header.position : end();
  const Position sealed = sealed_;
  int error = 0;
  for (int attempt = 0; attempt < kAttempts && !has_failed(); ++attempt) {
    error = co_await write_closed_batches(until);
    if (error == 0) error = co_await ring_.sync();
    if (error == 0) break;
    forget_writes();
  }
  if (error != 0) fail(error);
  if (has_failed()) co_return false;

  if (std::exchange(committed_, sealed) != sealed) commits_.add();
  release(until);
  co_return true;
}

Task<bool> LogWriter::write_label(Label label) {  // NOLINT(performance-unnecessary-value-param)
  const auto turn = co_await turn_.acquire(ring_.thread().executor);
  int error = 0;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    error = co_await ring_.write_label(label);
    if (error == 0) co_return true;
    forget_writes();
  }
  fail(error);
  co_return false;
}

void LogWriter::fail(int error) {
  assert(error != 0);
  if (!has_failed()) error_ = error;
}

Position LogWriter::close() {
  assert(has_failed());
  if (!held_.empty()) held_.back().is_open = false;
  return end();
}

void LogWriter::release(Position position) {
  for (; !held_.empty() && held_.front().header.position < position; held_.pop_front()) {
    assert(!held_.front().is_open);
    start_ = held_.front().header.end();
  }
}

std::span<const std::byte> LogWriter::held(Position position) const {
  for (const Batch& batch : held_) {
    const std::uint64_t at = position - batch.header.position;
    if (at < batch.header.bytes)
      return {batch.buffer.data() + at, batch.header.bytes - static_cast<std::size_t>(at)};
  }
  return {};
}

}  // namespace blkcache::journal
