// How long sequential writes go past the log, which would only write them twice.
#include <algorithm>

#include "backends/to_size.hpp"
#include "daemon/layers/journal/core/journal.hpp"

namespace blkcache::journal {

bool Journal::may_stream(Span span) const {
  return !log_->has_failed() && !must_keep_order() && !index_.overlaps(span) &&
         witnesses_.pinned_in(span).empty() && !options_.is_store_away();
}

// False means that the write has to be logged after all.
Task<bool> Journal::stream(const Io& io) {
  const Span span{io.offset, io.offset + io.length};
  if (stream_bytes_ >= options_.limits.max_unsynced_stream_bytes) {
    const int error = co_await secure_streams();
    if (error != 0 || !may_stream(span)) co_return false;
  }
  Buffer copy = ring_.thread().buffers.try_take(io.length);
  if (!copy) co_return false;

  const std::uint64_t failed_syncs_before = store_.failed_syncs();
  call_off_trims(span);
  ++streams_in_flight_;
  const int error = co_await store_.run(IoKind::Write, span, io.data);
  --streams_in_flight_;
  if (error != 0) {
    store_.begin_unknown_change();
    store_.end_unknown_change();
    co_return false;
  }
  std::copy_n(io.data, io.length, copy.data());
  stream_bytes_ += copy.capacity();
  streamed_bytes_.add(io.length);
  streams_.emplace(++streams_made_, StreamCopy{span, std::move(copy), failed_syncs_before});
  index_.put({span, streams_made_, 0, Piece::Kind::Streamed});
  co_return true;
}

// Afterwards each stream that had completed is stable on the store, or else in the log.
Task<int> Journal::secure_streams() {
  if (streams_.empty()) co_return 0;
  const std::uint64_t wanted = streams_made_;
  const auto turn = co_await stream_turn_.acquire(ring_.thread().executor);
  const auto any_up_to = [this](std::uint64_t number) {
    return !streams_.empty() && streams_.begin()->first <= number;
  };
  if (!any_up_to(wanted)) co_return 0;

  const std::uint64_t covered = streams_made_;
  const std::uint64_t failed_syncs = store_.failed_syncs();
  int sync_error = ENOTCONN;
  if (!options_.is_store_away()) sync_error = co_await store_.sync(failed_syncs);
  for (bool is_first = true; any_up_to(covered); is_first = false) {
    const auto& [number, copy] = *streams_.begin();
    if (sync_error != 0 || copy.failed_syncs_before != failed_syncs) {
      const int error = co_await log_stream(number);
      if (error != 0) co_return error;
    } else if (const auto kept = index_.find(copy.span, 1);
               is_first && !kept.empty() && !kept[0].is_logged() && kept[0].position == number) {
      witnesses_.sample_known(kept[0].offset,
                              {copy.data.data() + (kept[0].offset - copy.span.offset),
                               static_cast<std::size_t>(kept[0].size())},
                              ring_.label().tail);
    }
    drop_stream(streams_.begin());
  }
  co_return 0;
}

Task<int> Journal::log_stream(std::uint64_t number) {
  const StreamCopy& copy = streams_.at(number);
  const ExtentMap::Filter is_ours = [number](const Piece& piece) {
    return !piece.is_logged() && piece.position == number;
  };
  // Parts that were trimmed since are not logged, and the store may or may not keep them.
  store_.begin_unknown_change();
  store_.end_unknown_change();
  const std::uint64_t fruitless_applies_before = fruitless_applies_;
  const auto turn = co_await append_turn_.acquire(ring_.thread().executor);
  while (!index_.find(copy.span, 1, is_ours).empty()) {
    int error = co_await make_room(options_.limits.record_data_bytes, fruitless_applies_before);
    if (error != 0) co_return error;
    const std::vector<Piece> left = index_.find(copy.span, 1, is_ours);
    if (left.empty()) break;
    const std::size_t bytes =
        to_size(std::min<std::uint64_t>(left[0].size(), options_.limits.record_data_bytes));
    error = append(left[0].offset, {copy.data.data() + (left[0].offset - copy.span.offset), bytes});
    if (error != 0) co_return error;
  }
  co_return 0;
}

void Journal::drop_stream(StreamCopies::iterator copy) {
  index_.erase_if(copy->second.span, [number = copy->first](const Piece& piece) {
    return !piece.is_logged() && piece.position == number;
  });
  stream_bytes_ -= copy->second.data.capacity();
  streams_.erase(copy);
}

}  // namespace blkcache::journal
