#include "daemon/layers/journal/core/witnesses.hpp"

#include <algorithm>

#include "backends/to_size.hpp"
#include "daemon/layers/journal/core/witness_places.hpp"

namespace blkcache::journal {

Witnesses::Witnesses(StoreSide& store, const ExtentMap& index, const Options& options, Log log)
    : store_(store),
      index_(index),
      options_(options),
      unit_(std::min(options.block_size, Witness::kMaxBytes)),
      log_(std::move(log)),
      reads_(store.thread().executor) {}

Span Witnesses::block_at(std::uint64_t offset) const {
  const std::uint64_t first = offset - offset % options_.block_size;
  return {first, std::min(first + options_.block_size, options_.store_bytes())};
}

std::vector<Span> Witnesses::pinned_in(Span span) const {
  std::vector<Span> blocks;
  for (auto pin = pins_.lower_bound(span.offset); pin != pins_.end() && pin->first < span.end;
       ++pin) {
    blocks.push_back(block_at(pin->first));
  }
  return blocks;
}

std::optional<Witness> Witnesses::witness_in(Span block, std::uint64_t offset,
                                             const std::byte* data) const {
  if (offset + unit_ > block.end) return std::nullopt;
  return Witness::of(offset, {data + (offset - block.offset), unit_});
}

// The first few candidates are all taken, and then ever fewer, so that samples span the lap.
bool Witnesses::add_sample(std::uint64_t offset) {
  if (samples_this_lap_ == kSamplesPerLap || pins_.size() >= options_.limits.max_witnesses ||
      pins_.contains(offset) ||
      ++candidates_this_lap_ * 4 < samples_this_lap_ * samples_this_lap_) {
    return false;
  }
  ++samples_this_lap_;
  pins_[offset] = {.sample_number = ++samples_};
  return true;
}

void Witnesses::sample_before_write(Span span, Position tail) {
  if (samples_this_lap_ == kSamplesPerLap || !store_.is_settled()) return;
  if (index_.overlaps(block_at(span.offset)) || options_.is_store_away()) return;
  if (add_sample(span.offset)) read_sample(span.offset, tail);
}

void Witnesses::sample_known(std::uint64_t offset, std::span<const std::byte> data, Position tail) {
  if (data.size() >= unit_ && add_sample(offset))
    log_(Witness::of(offset, data.first(unit_)), tail);
}

Detached Witnesses::read_sample(std::uint64_t offset, Position tail) {
  reads_.add();
  const std::optional<Witness> witness = co_await read(offset);
  if (witness) log_(*witness, tail);
  reads_.done();
}

Task<> Witnesses::sampled() {
  const auto turn = co_await waiter_turn_.acquire(store_.thread().executor);
  co_await reads_.all_done();
}

Task<std::optional<Witness>> Witnesses::read(std::uint64_t offset) {
  const Span block = block_at(offset);
  const Buffer buffer = store_.thread().buffers.try_take(block.size());
  if (!buffer) co_return std::nullopt;
  const int error = co_await store_.run(IoKind::Read, block, buffer.data());
  if (!may_depend_on_address(error)) reach_error_ = error;
  if (error != 0) co_return std::nullopt;
  co_return witness_in(block, offset, buffer.data());
}

Detached Witnesses::read_into(std::vector<Witness>& witnesses, std::uint64_t offset,
                              WaitGroup& reading) {
  reading.add();
  const std::optional<Witness> witness = co_await read(offset);
  if (witness) witnesses.push_back(*witness);
  reading.done();
}

Task<> Witnesses::pin_fixed_places(const std::function<bool()>& may_add) {
  const std::uint64_t store_bytes = options_.store_bytes();
  const Span head{0, block_at(std::min<std::uint64_t>(kStoreHeadBytes, store_bytes) - 1).end};
  const Buffer buffer = store_.thread().buffers.try_take(head.size());
  if (!buffer) co_return;
  const int error = co_await store_.run(IoKind::Read, head, buffer.data());
  if (!may_depend_on_address(error)) reach_error_ = error;
  if (!store_.is_settled() || !may_add()) co_return;
  const std::size_t known =
      to_size(error == 0 ? std::min<std::uint64_t>(head.size(), kStoreHeadBytes) : 0);
  const std::size_t most = options_.limits.max_witnesses * 3 / 4;  // the rest is for samples
  for (const std::uint64_t place : witness_places({buffer.data(), known}, store_bytes)) {
    if (place < store_bytes && pins_.size() < most) pins_[place - place % unit_].sample_number = 0;
  }
}

bool Witnesses::is_stale(const Pin& pin) const {
  return pin.sample_number != 0 && pin.sample_number <= last_stale_sample_;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): a coroutine outlives its caller's arguments
Task<int> Witnesses::take_all(Position applied, std::function<bool()> may_add,
                              std::vector<Witness>& witnesses) {
  reach_error_ = 0;
  co_await pin_fixed_places(may_add);
  last_stale_sample_ = samples_ - std::min(samples_, kSamplesPerLap);
  const ExtentMap::Filter was_applied = [applied](const Piece& piece) {
    return piece.is_due(applied);
  };
  WaitGroup reading(store_.thread().executor);
  for (auto& [offset, pin] : pins_) {
    if (!index_.find({offset, offset + unit_}, 1, was_applied).empty()) pin.is_in_doubt = false;
    if (!pin.is_in_doubt && !is_stale(pin)) read_into(witnesses, offset, reading);
  }
  co_await reading.all_done();
  co_return reach_error_;
}

void Witnesses::begin_lap() {
  std::erase_if(pins_, [this](const auto& entry) { return is_stale(entry.second); });
  samples_this_lap_ = candidates_this_lap_ = 0;
}

void Witnesses::doubt_those_logged() {
  for (auto& [offset, pin] : pins_) {
    if (index_.overlaps({offset, offset + unit_})) pin.is_in_doubt = true;
  }
}

}  // namespace blkcache::journal
