#include "daemon/cache/requests/read_path.hpp"

#include <cstring>

#include "daemon/cache/requests/abandoned.hpp"

namespace blkcache {

// Whole blocks are read straight into the request's buffer, if the store can take its address.
Image ReadPath::image_for(const Request& request, BlockRange range) const {
  constexpr std::uintptr_t kAlignment = 4096;
  if (request.data == nullptr) return {store_, range};
  std::byte* const target = request.data + request.done;
  const bool fits = request.offset + request.done == geometry_.offset_of(range.first) &&
                    request.length - request.done >= geometry_.padded_bytes(range.size()) &&
                    reinterpret_cast<std::uintptr_t>(target) % kAlignment == 0;
  return fits ? Image(store_, range, target) : Image(store_, range);
}

// Serves the request as far as the end of `range`.
Task<std::uint64_t> ReadPath::read_range(Request& request, BlockRange range) {
  const auto permit = co_await store_.reserve_staging(range.size());
  const auto guard = co_await store_.lock(range);

  // If we had to wait, it was probably for someone who brought these blocks in.
  const Progress progress = read_from_ram(request);
  std::uint64_t read_ahead_used = progress.read_ahead_blocks_used;
  range.first = geometry_.blocks_left(request).first;
  if (!progress.missed || range.empty()) co_return read_ahead_used;
  if (give_up_if_unwanted(request)) co_return read_ahead_used;

  store_.gate().clients_missed.store(true, std::memory_order_relaxed);
  const Image image = image_for(request, range);
  request.error = co_await load(range, image);
  if (request.error != 0) co_return read_ahead_used;

  // A block written meanwhile is still cached, and wins over what we read.
  for (BlockId block = range.first; block < range.end; ++block) {
    const Piece piece = geometry_.next_piece(request);
    const Outcome outcome =
        shards_.of(block).read_or_fill(piece, image.of(block), request.may_admit);
    if (outcome == Outcome::DoneFromReadAhead) ++read_ahead_used;
    request.done += piece.length;
  }
  co_return read_ahead_used;
}

// Serves the whole, resident blocks that the request starts with, until the sink has had enough.
void ReadPath::pass_on_hits(Request& request) {
  BlockRange left = geometry_.covered_by(request.offset, request.length);
  if (geometry_.offset_of(left.first) != request.offset + request.done) return;

  const std::uint64_t most =
      std::min<std::uint64_t>(geometry_.block_at(ReadSink::kMaxBytes), ReadSink::kMaxParts);
  while (!left.empty() && request.passed_on == request.done) {
    const BlockRange wanted =
        left.prefix(std::min<std::uint64_t>(most, ShardSet::leading_blocks(left)));
    FrameTable::Loan loan;
    shards_.of(wanted.first).lend(wanted, loan);
    if (loan.parts().empty()) return;
    left.first += loan.parts().size();

    const bool taken = request.sink->take(loan.parts());
    for (const std::span<const std::byte> part : loan.parts()) {
      if (!taken) std::memcpy(request.data + request.done, part.data(), part.size());
      request.done += part.size();
    }
    if (taken) request.passed_on = request.done;
  }
}

ReadPath::Progress ReadPath::read_from_ram(Request& request) {
  if (request.sink != nullptr) pass_on_hits(request);
  Progress progress;
  while (request.done < request.length) {
    shards_.look_ahead(geometry_.blocks_left(request));
    const Piece piece = geometry_.next_piece(request);
    const Outcome outcome = shards_.of(piece.block).read(piece, request.may_admit);
    progress.missed = outcome == Outcome::Absent;
    if (progress.missed) break;
    if (outcome == Outcome::DoneFromReadAhead) ++progress.read_ahead_blocks_used;
    request.done += piece.length;
  }
  return progress;
}

Task<std::uint64_t> ReadPath::finish(Request& request) {
  std::uint64_t read_ahead_used = 0;
  while (request.done < request.length && request.error == 0) {
    const BlockRange range = geometry_.blocks_left(request).prefix(geometry_.max_run_blocks());
    const std::uint64_t used = co_await read_range(request, range);
    read_ahead_used += used;
  }
  co_return read_ahead_used;
}

Task<int> ReadPath::load(BlockRange range, const Image& image) {
  if (!image) co_return ENOMEM;
  StoreBatch batch(store_);
  for (BlockId block = range.first; block < range.end; ++block) {
    if (!shards_.of(block).peek(block, image.of(block))) {
      batch.add_block(IoKind::Read, block, image);
    }
  }
  co_return co_await batch.run();
}

}  // namespace blkcache
