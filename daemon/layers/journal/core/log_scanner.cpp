#include "daemon/layers/journal/core/log_scanner.hpp"

#include <algorithm>

#include "backends/to_size.hpp"

namespace blkcache::journal {
namespace {

constexpr std::uint64_t kScanWindowBytes = 4 * kMaxBatchBytes;

}  // namespace

LogScanner::LogScanner(Ring& ring)
    : ring_(ring),
      limit_(ring.label().tail + ring.label().ring_bytes),
      window_(ring.thread().buffers.try_take(std::min(kScanWindowBytes, ring.label().ring_bytes))),
      error_(window_ ? 0 : ENOMEM) {}

Task<const std::byte*> LogScanner::fetch(Position position, std::size_t bytes) {
  if (error_ != 0) co_return nullptr;
  if (position < window_start_ || position + bytes > window_end_) {
    std::span window(window_.data(), to_size(std::min(kScanWindowBytes, limit_ - position)));
    int error = co_await ring_.read(position, window);
    if (error != 0) {
      // The bad sector may lie beyond what is wanted.
      window = window.first(bytes);
      error = co_await ring_.read(position, window);
    }
    error_ = error;
    if (error != 0) co_return nullptr;
    window_start_ = position;
    window_end_ = position + window.size();
  }
  co_return window_.data() + (position - window_start_);
}

// With no visitor, it only checks them.
bool LogScanner::visit_records(const BatchHeader& header, const std::byte* batch,
                               const Visitor* visitor) const {
  for (std::size_t at = kBatchHeaderBytes; at < header.bytes;) {
    const Position position = header.position + at;
    const auto record =
        decode_record({batch + at, header.bytes - at}, ring_.label().generation, position);
    if (!record) return false;
    if (visitor != nullptr) visitor->on_record(*record, position);
    at += record->bytes();
  }
  return true;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): a coroutine outlives its caller's arguments
Task<Position> LogScanner::scan(Position until, Visitor visitor) {
  Position position = ring_.label().tail;
  while (position < until) {
    const std::byte* batch = co_await fetch(position, kUnitBytes);
    if (batch == nullptr) break;
    const auto header = decode_batch_header(batch, ring_.label().generation, position);
    if (!header || header->end() > limit_) break;
    batch = co_await fetch(position, to_size(header->end() - position));
    if (batch == nullptr || !visit_records(*header, batch, nullptr)) break;
    visit_records(*header, batch, &visitor);
    visitor.on_batch(*header);
    position = header->end();
  }
  co_return position;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): a coroutine outlives its caller's arguments
Task<bool> LogScanner::was_synced_past(Position gap, std::function<void(Position)> progress) {
  for (Position position = gap + kUnitBytes; position < limit_; position += kUnitBytes) {
    const std::byte* unit = co_await fetch(position, kUnitBytes);
    if (unit == nullptr) break;
    if (position == window_start_) progress(position);
    const auto header = decode_batch_header(unit, ring_.label().generation, position);
    if (header && header->synced > gap) co_return true;
  }
  co_return false;
}

}  // namespace blkcache::journal
