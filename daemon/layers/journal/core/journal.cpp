// How clients' operations meet the index, the log and the store.
#include "daemon/layers/journal/core/journal.hpp"

#include <algorithm>
#include <cassert>

#include "backends/to_size.hpp"

namespace blkcache::journal {
namespace {

Span span_of(const Io& io) { return {io.offset, io.offset + io.length}; }

}  // namespace

Journal::Journal(Ring& ring, Medium& store, Options options)
    : ring_(ring),
      options_(std::move(options)),
      store_(store),
      reader_(ring, codec_, [this](Position position) { return log_->held(position); }),
      witnesses_(store_, index_, options_,
                 [this](const Witness& witness, Position tail) { log_witness(witness, tail); }),
      background_(ring.thread().executor) {
  assert(options_.limits.record_data_bytes % options_.block_size == 0);
}

Task<int> Journal::start() {
  int error = co_await store_.sync(0);  // witnesses must be of what is stable
  if (error != 0) co_return error;
  Label label{.generation = options_.generation,
              .in_use = true,
              .ring_bytes = options_.ring_bytes,
              .tail = ring_.label().tail,  // which spreads the wear
              .store_bytes = options_.store_bytes(),
              .store_name = options_.store_name};
  const std::function<bool()> always = [] { return true; };
  error = co_await witnesses_.take_all(0, always, label.witnesses);
  if (error == 0) error = co_await ring_.write_label(std::move(label));
  if (error == 0 && !ring_.has_banner()) error = co_await ring_.write_banner();
  if (error != 0) co_return error;
  log_.emplace(ring_, codec_, options_.limits.batch_bytes);
  publish();
  co_return 0;
}

Task<> Journal::stop() {
  is_stopping_ = true;
  co_await background_.all_done();
  co_await witnesses_.sampled();
  if (log_) co_await log_->idle();
}

Task<int> Journal::perform(Io& io) {
  assert(io.kind == IoKind::Sync || io.offset % options_.block_size == 0);
  if (changes_data(io.kind)) begin_transaction(io.transaction);
  int error = 0;
  if (io.kind == IoKind::Read) {
    error = co_await read(io);
  } else if (io.kind == IoKind::Write) {
    error = co_await write(io);
  } else if (io.kind == IoKind::Sync) {
    Task<int> syncing = io.only_seals ? seal(io.transaction) : sync(io);
    error = co_await syncing;
  } else if (io.kind == IoKind::Trim) {
    co_await trim(span_of(io));
  } else if (io.kind == IoKind::FindHoles) {
    error = co_await find_holes(io);
  } else {
    error = co_await zero(io);
  }
  apply_if_due();
  publish();
  co_return error;
}

Task<int> Journal::read(Io& io) {
  int error = EAGAIN;
  while (error == EAGAIN) {
    const std::vector<Piece> pieces = latest_pieces(span_of(io));
    error = co_await read_gaps(io, pieces);
    if (error != 0) co_return error;
    error = co_await read_pieces(io, pieces);
  }
  co_return error;
}

Task<int> Journal::read_gaps(Io& io, const std::vector<Piece>& pieces) {
  std::vector<Span> gaps = gaps_between(pieces, span_of(io));
  if (gaps.empty()) co_return 0;
  // A piece ends within a block where the store used to end. It is laid over this afterwards.
  for (Span& gap : gaps) gap.offset -= gap.offset % options_.block_size;
  const Span all{gaps.front().offset, gaps.back().end};
  const auto guard = co_await store_.lock(all);
  Medium::Group group(&ring_.thread().executor);
  for (const Span& gap : gaps) {
    store_.medium().start(
        group, group.add(IoKind::Read, gap.offset, gap.size(), io.data + (gap.offset - io.offset)));
  }
  co_return co_await group.all_done();
}

// EAGAIN means that a piece has moved since it was looked up.
Task<int> Journal::read_pieces(Io& io, const std::vector<Piece>& pieces) {
  std::vector<ExtentReader::Load> loads;
  for (const Piece& piece : pieces) {
    std::byte* const target = io.data + (piece.offset - io.offset);
    if (piece.kind == Piece::Kind::Data) {
      loads.push_back({piece, target});
    } else if (piece.is_logged()) {
      std::fill_n(target, piece.size(), std::byte{0});
    } else if (const auto copy = streams_.find(piece.position); copy != streams_.end()) {
      const StreamCopy& stream = copy->second;
      std::copy_n(stream.data.data() + (piece.offset - stream.span.offset), piece.size(), target);
    } else {
      co_return EAGAIN;
    }
  }
  co_await reader_.load_all(loads);
  for (const ExtentReader::Load& load : loads) {
    if (load.error == 0) continue;
    if (load.error == ENOMEM) co_return ENOMEM;
    const std::vector<Piece> now = latest_pieces(load.piece, 1);
    if (now.empty() || now[0].position != load.piece.position) co_return EAGAIN;
    fail(load.error);
    co_return EIO;
  }
  co_return 0;
}

// The pieces are listed first: one that is applied meanwhile is then seen at least once.
Task<int> Journal::find_holes(Io& io) {
  Span span = span_of(io);
  const std::size_t most = std::max<std::size_t>(io.max_extents, 1);
  const std::vector<Piece> pieces = latest_pieces(span, most);
  if (pieces.size() == most)
    span.end = std::min(span.end, (pieces.back().end + options_.block_size - 1) /
                                      options_.block_size * options_.block_size);

  std::vector<Hole> holes;
  Medium::Group group(&ring_.thread().executor);
  auto& search = group.add(IoKind::FindHoles, span.offset, span.size());
  search.holes = &holes;
  search.max_extents = io.max_extents;
  store_.medium().start(group, search);
  const int error = co_await group.all_done();
  if (error != 0) co_return error;

  io.transferred = search.transferred;
  auto first = pieces.begin();
  for (const Hole& hole : holes) {
    while (first != pieces.end() && first->end <= hole.offset) ++first;
    auto end = first;
    while (end != pieces.end() && end->offset < hole.end) ++end;
    for (const Span& gap : gaps_between(std::span(first, end), {hole.offset, hole.end})) {
      io.holes->push_back({gap.offset, gap.end});
    }
  }
  co_return 0;
}

Task<int> Journal::write(Io& io) {
  const Span span = span_of(io);
  const std::uint64_t fruitless_applies_before = fruitless_applies_;
  if (runs_.advance(span) >= options_.limits.stream_bytes && may_stream(span)) {
    const bool went_past = co_await stream(io);
    if (went_past) co_return 0;
  }

  const auto turn = co_await append_turn_.acquire(ring_.thread().executor);
  for (std::span<const std::byte> rest(io.data, to_size(io.length)); !rest.empty();) {
    const auto part = rest.first(std::min(rest.size(), options_.limits.record_data_bytes));
    const std::uint64_t offset = span.end - rest.size();
    int error = co_await make_room(part.size(), fruitless_applies_before);
    if (error != 0) co_return error;
    // Under a piece of the transaction, the store may have a stream that is not stable.
    if (offset == span.offset && !is_applying_ && !log_->has_failed() &&
        !transaction_.pieces.overlaps({offset, offset + options_.block_size})) {
      witnesses_.sample_before_write(span, ring_.label().tail);
    }
    error = append(offset, part);
    if (error != 0) co_return error;
    rest = rest.subspan(part.size());
  }
  co_return 0;
}

Task<int> Journal::zero(const Io& io) {
  const std::uint64_t fruitless_applies_before = fruitless_applies_;
  const auto turn = co_await append_turn_.acquire(ring_.thread().executor);
  const int error = co_await make_room(0, fruitless_applies_before);
  if (error != 0) co_return error;
  const auto piece = log_->append_zeros(span_of(io), io.kind == IoKind::ZeroAllocated);
  if (!piece) co_return ENOMEM;
  note_logged(*piece);
  co_return 0;
}

// A trim promises nothing, so it is not logged. It spares the store what was logged before it.
Task<> Journal::trim(Span span) {
  if (must_keep_order()) {
    put_off_trim(span);
  } else if (!options_.is_store_away()) {
    co_await trim_now(span);
  }
}

Task<> Journal::trim_now(Span span) {
  const std::vector<Span> gaps = gaps_between(witnesses_.pinned_in(span), span);
  store_.begin_unknown_change();
  for (const Span& gap : gaps) index_.trim(gap);
  for (const Span& gap : gaps) {
    const int error = co_await store_.run(IoKind::Trim, gap);
    if (error != 0) break;
  }
  store_.end_unknown_change();
}

Task<int> Journal::sync(Io& io) {
  runs_.forget();
  int error = co_await secure_streams();
  if (witnesses_.is_sampling() && !options_.is_store_remote && !is_applying_)
    co_await witnesses_.sampled();
  const bool committed = co_await commit();
  if (transaction_.trims.size() > 0 && !is_trimming_ && !is_stopping_) trim_in_background();
  if (!committed) {
    const int apply_error = co_await apply();
    if (error == 0) error = apply_error;
  }
  io.knows_losses = true;
  if (!has_untold_losses_.exchange(false) && error == 0) co_return 0;
  for (const Span& span : unreadable_) {
    // Less what has been written again since.
    const auto is_lost = [this](const Piece& piece) {
      return piece.kind == Piece::Kind::Data && log_->held(piece.position).empty();
    };
    for (const Piece& piece : index_.find(span, SIZE_MAX, is_lost)) {
      if (io.holes != nullptr) io.holes->push_back({piece.offset, piece.end});
      if (error == 0) error = EIO;
    }
  }
  co_return error;
}

Task<int> Journal::drain() {
  is_stopping_ = true;
  int error = co_await secure_streams();
  co_await background_.all_done();
  co_await run_due_trims();
  const int apply_error = co_await apply();
  if (error == 0) error = apply_error;
  if (error == 0 && transaction_.is_open()) error = EIO;  // a part of it would be worse than none
  if (error == 0 && !is_log_void_) {
    assert(index_.size() == 0);
    const bool is_void = co_await void_log();
    if (!is_void) error = EIO;
    if (is_void && !log_->has_failed()) {
      // Whatever still comes must not go into a log that nobody will replay.
      has_told_failure_ = true;
      log_->fail(ESHUTDOWN);
    }
  }
  publish();
  co_return error;
}

Journal::Remains Journal::remains(bool is_log_lost) const {
  Remains remains;
  for (const Piece& piece : latest_pieces(kWholeStore)) {
    if (piece.is_due(log_->committed()) && !is_log_lost) {
      remains.kept_bytes += piece.size();
    } else {
      remains.at_risk.push_back(piece);
    }
  }
  // Also behind an uncommitted piece there may be a flushed version that only the log has.
  remains.needs_replay =
      !is_log_lost && !is_log_void_ &&
      (remains.kept_bytes > 0 || !remains.at_risk.empty() || transaction_.is_open());
  if (remains.needs_replay && ahead_of_log_) remains.at_risk.push_back(*ahead_of_log_);
  return remains;
}

void Journal::add_stats(JournalStats& stats) const {
  stats.state = state_;
  stats.size_bytes = kRingOffset + options_.ring_bytes;
  stats.used_bytes = used_bytes_.get();
  stats.commits = commits_.get();
  stats.applied_blocks = applied_bytes_.get() / options_.block_size;
  stats.logged_bytes = logged_bytes_.get();
  stats.streamed_bytes = streamed_bytes_.get();
  stats.apply_failing = is_apply_failing_;
}

}  // namespace blkcache::journal
