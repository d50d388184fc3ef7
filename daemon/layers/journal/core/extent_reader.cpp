#include "daemon/layers/journal/core/extent_reader.hpp"

#include <algorithm>
#include <cassert>

#include "backends/to_size.hpp"

namespace blkcache::journal {
namespace {

Span units_of(const Piece& piece) {
  return {piece.position / kUnitBytes * kUnitBytes,
          whole_units(piece.position + piece.record_bytes)};
}

}  // namespace

Task<> ExtentReader::load_all(std::span<Load> loads) {
  constexpr std::uint64_t kMinCharge = 32 << 10;  // which bounds the reads in flight
  Executor& executor = ring_.thread().executor;
  WaitGroup loading(executor);
  for (Load& load : loads) {
    assert(load.piece.kind == Piece::Kind::Data);
    const auto bytes = held_ ? held_(load.piece.position) : std::span<const std::byte>();
    if (!bytes.empty()) {
      load.error = unpack(bytes, load);
      continue;
    }
    auto permit =
        co_await staging_.acquire(executor, std::max(units_of(load.piece).size(), kMinCharge));
    load_from_ring(load, std::move(permit), loading);
  }
  co_await loading.all_done();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the permit lasts as long as the read
Detached ExtentReader::load_from_ring(Load& load, Semaphore::Permit /*permit*/,
                                      WaitGroup& loading) {
  constexpr int kAttempts = 2;
  loading.add();
  const Span units = units_of(load.piece);
  const Buffer buffer = ring_.thread().buffers.try_take(units.size());
  const std::span bytes(buffer.data(), buffer ? to_size(units.size()) : 0);
  load.error = ENOMEM;
  for (int attempt = 0; attempt < kAttempts && buffer && load.error != 0; ++attempt) {
    load.error = co_await ring_.read(units.offset, bytes);
    if (load.error == 0)
      load.error = unpack(bytes.subspan(to_size(load.piece.position - units.offset)), load);
  }
  loading.done();
}

int ExtentReader::unpack(std::span<const std::byte> bytes, const Load& load) {
  const Piece& piece = load.piece;
  const auto record = decode_record(bytes, ring_.label().generation, piece.position);
  if (!record || record->kind != RecordKind::Data) return EBADMSG;
  const std::span<const std::byte> data = codec_.unpack(*record);
  if (piece.offset < record->offset || piece.end > record->offset + data.size()) return EBADMSG;
  std::ranges::copy(data.subspan(to_size(piece.offset - record->offset), to_size(piece.size())),
                    load.target);
  return 0;
}

}  // namespace blkcache::journal
