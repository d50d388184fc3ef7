#include "daemon/layers/tier/tier_queue.hpp"

#include <xxhash.h>

#include <algorithm>
#include <cassert>
#include <limits>

#include "backends/to_size.hpp"
#include "daemon/io/io_group.hpp"

namespace blkcache {
namespace {

// Beyond this the tier is busy: more fills would only queue up ahead of its reads.
constexpr std::uint64_t kMaxFillingBytes = 4 << 20;

// Counts the store's answers as they come, since one may come long before the rest of its group.
struct StoreNotes {
  void on_end(const Io& /*io*/) const {
    if (index != nullptr) index->count_store_answer();
  }
  TierIndex* index = nullptr;  // none for an operation on the tier
};
using StoreGroup = IoGroup<StoreNotes>;

const Io& start_on_store(StoreGroup& group, StoreGroup::Operation& operation, IoQueue& store,
                         TierIndex& index) {
  operation.index = &index;
  index.count_store_start(operation);
  return group.start(store, operation);
}

}  // namespace

TierQueue::TierQueue(std::unique_ptr<IoQueue> store, std::unique_ptr<IoQueue> flash,
                     TierIndex& index, const TierLayout& layout)
    : store_(std::move(store)), index_(index), layout_(layout), flash_(std::move(flash)) {}

void TierQueue::start(Io& io) {
  assert(io.kind == IoKind::FindHoles || io.offset % layout_.block_size == 0);
  if (io.kind == IoKind::Read) {
    read(io);
  } else {
    pass_on(io);
  }
}

void TierQueue::submit() {
  store_->submit();
  flash_.submit();
}

void TierQueue::reap() {
  store_->reap();
  flash_.reap();
}

void TierQueue::tick() {
  store_->tick();
  flash_.tick();
}

std::vector<int> TierQueue::wake_fds() const {
  std::vector<int> fds = store_->wake_fds();
  for (const int fd : flash_.wake_fds()) fds.push_back(fd);
  return fds;
}

void TierQueue::extend(std::vector<Run>& runs, std::size_t block, Slot slot) {
  if (runs.empty() || runs.back().first + runs.back().blocks != block ||
      runs.back().slot + runs.back().blocks != slot) {
    runs.push_back({block, 0, slot});
  }
  ++runs.back().blocks;
}

// The store is asked once, for everything from the first block that has no copy to the last,
// because a slow store charges more for a request than for its length.
Detached TierQueue::read(Io& io) {
  const BlockId first_block = io.offset / layout_.block_size;
  Copies copies(to_size((io.length + layout_.block_size - 1) / layout_.block_size));
  std::size_t gap_first = copies.size();
  std::size_t gap_end = 0;
  for (std::size_t i = 0; i < copies.size(); ++i) {
    copies[i] = index_.look_up(first_block + i);
    if (copies[i]) continue;
    gap_first = std::min(gap_first, i);
    gap_end = i + 1;
  }
  std::vector<Run> runs;
  for (std::size_t i = 0; i < copies.size(); ++i) {
    const std::optional<TierIndex::Copy>& copy = copies[i];
    if (copy && (i < gap_first || i >= gap_end)) extend(runs, i, copy->slot);
  }

  StoreGroup group;
  std::vector<const Io*> from_store;
  const auto ask_store = [&](std::size_t first, std::size_t end) {
    const std::uint64_t length = std::min(bytes(end), io.length) - bytes(first);
    auto& part = group.add(IoKind::Read, io.offset + bytes(first), length, io.data + bytes(first));
    from_store.push_back(&start_on_store(group, part, *store_, index_));
  };
  if (gap_first < gap_end) ask_store(gap_first, gap_end);
  std::vector<const Io*> from_flash;
  from_flash.reserve(runs.size());
  for (const Run& run : runs) {
    from_flash.push_back(
        &group.start(flash_, group.add(IoKind::Read, offset_of(run.slot), bytes(run.blocks),
                                       io.data + bytes(run.first))));
  }
  co_await group.all_done();

  std::uint64_t hits = 0;
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (verify(io, runs[i], copies, from_flash[i]->error)) {
      hits += runs[i].blocks;
    } else {
      ask_store(runs[i].first, runs[i].first + runs[i].blocks);
    }
  }
  co_await group.all_done();

  index_.count_read(hits, copies.size() - hits);
  io.error = 0;
  for (const Io* part : from_store) {
    if (part->error == 0) {
      keep_copies(*part, &TierIndex::offer);
    } else {
      io.error = part->error;
    }
  }
  io.on_complete();
}

bool TierQueue::verify(const Io& io, const Run& run, const Copies& copies, int error) {
  bool is_whole = true;
  bool is_fault = false;
  for (std::size_t i = run.first; i < run.first + run.blocks; ++i) {
    const TierIndex::Copy copy = copies[i].value_or(TierIndex::Copy{});
    if (error == 0 && XXH3_64bits(io.data + bytes(i), layout_.block_size) == copy.checksum)
      continue;
    is_whole = false;
    is_fault = index_.reject(io.offset / layout_.block_size + i, copy) || is_fault;
  }
  if (error != 0) {
    index_.count_fault(TierIndex::Fault::Io, error);
  } else if (is_fault) {
    index_.count_fault(TierIndex::Fault::Checksum, 0);
  }
  return is_whole;
}

Detached TierQueue::pass_on(Io& io) {
  StoreGroup group;
  auto& same = group.add(io.kind, io.offset, io.length, io.data);
  same.only_if_fast = io.only_if_fast;
  same.holes = io.holes;
  same.max_extents = io.max_extents;
  start_on_store(group, same, *store_, index_);
  io.error = co_await group.all_done();
  io.knows_losses = same.knows_losses;
  io.transferred = same.transferred;
  if (io.kind != IoKind::FindHoles) follow_change(io);
  io.on_complete();
}

// Nobody reads the range until a change completes, so its copies may stay until then.
void TierQueue::follow_change(const Io& io) {
  if (io.kind == IoKind::Sync) {
    // The store may have gone back to older contents, anywhere.
    if (io.error != 0) index_.drop(0, std::numeric_limits<BlockId>::max());
  } else if (io.kind == IoKind::Write && io.error == 0) {
    keep_copies(io, &TierIndex::renew);
    // A write that ends where the store ended before it grew.
    const BlockId last = (io.offset + io.length) / layout_.block_size;
    if (io.length % layout_.block_size != 0) index_.drop(last, last + 1);
  } else {
    const std::uint64_t block_size = layout_.block_size;
    index_.drop(io.offset / block_size, (io.offset + io.length + block_size - 1) / block_size);
  }
}

// The store's short last block never has a copy.
void TierQueue::keep_copies(const Io& io, Claim claim) {
  std::vector<Run> runs;
  for (std::size_t i = 0; i < io.length / layout_.block_size; ++i) {
    const Slot slot =
        (index_.*claim)(io.offset / layout_.block_size + i, filling_bytes_ >= kMaxFillingBytes);
    if (slot == kNoSlot) continue;
    filling_bytes_ += layout_.block_size;
    extend(runs, i, slot);
  }
  for (const Run& run : runs) fill(io.data + bytes(run.first), run);
}

// `data` lasts only until the first wait.
Detached TierQueue::fill(std::byte* data, Run run) {
  const std::uint64_t length = bytes(run.blocks);
  std::vector<std::uint64_t> checksums(run.blocks);
  for (std::size_t i = 0; i < run.blocks; ++i) {
    checksums[i] = XXH3_64bits(data + bytes(i), layout_.block_size);
  }
  IoGroup group;
  group.start(flash_, group.add(IoKind::Write, offset_of(run.slot), length, data));
  const int error = co_await group.all_done();

  for (Slot i = 0; i < run.blocks; ++i) {
    index_.end_fill(run.slot + i, error == 0 ? std::optional(checksums[i]) : std::nullopt);
  }
  if (error == 0) {
    index_.count_written(length);
  } else {
    index_.count_fault(TierIndex::Fault::Io, error);
  }
  filling_bytes_ -= length;
}

}  // namespace blkcache
