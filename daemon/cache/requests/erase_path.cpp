#include "daemon/cache/requests/erase_path.hpp"

#include <cstring>

#include "backends/to_size.hpp"
#include "daemon/cache/requests/abandoned.hpp"

namespace blkcache {
namespace {

StoreBatch::Operation& add_erase(StoreBatch& batch, const Request& request, BlockRange range) {
  const IoKind zero_kind = request.keep_allocated ? IoKind::ZeroAllocated : IoKind::Zero;
  auto& operation = batch.add(request.command == Command::Zero ? zero_kind : IoKind::Trim, range);
  operation.only_if_fast = request.only_if_fast;
  return operation;
}

}  // namespace

// A refusal must leave the dirty blocks as they are, so the store is asked before they are zeroed.
Task<int> ErasePath::ask_if_fast(const Request& request, BlockRange range) {
  const BlockRange dirty = state_.ledger.first_run(DirtyLedger::Which::Both, range, 1);
  if (dirty.empty()) co_return 0;
  StoreBatch batch(store_);
  add_erase(batch, request, dirty);
  co_return co_await batch.run();
}

// Dirty blocks stay until the store has done its part, so that a flush meanwhile waits for them
// and a failure leaves them to be written.
Task<> ErasePath::erase_blocks(Request& request, BlockRange range) {
  const auto permit = co_await store_.reserve_staging(0);
  const auto guard = co_await store_.lock(range);
  if (give_up_if_orphaned(request)) co_return;
  if (request.only_if_fast) {
    request.error = co_await ask_if_fast(request, range);
    if (request.error != 0 || give_up_if_orphaned(request)) co_return;
  }

  const bool zero = request.command == Command::Zero;
  const std::uint64_t sync_failures = state_.sync.failures();
  const Stamp began = state_.stamps.now();
  for (const BlockId block : shards_.cached_blocks(range)) {
    if (shards_.of(block).begin_erase(block, zero)) request.only_if_fast = false;  // too late
  }

  StoreBatch batch(store_);
  const StoreBatch::Operation& erasure = add_erase(batch, request, range);
  request.error = co_await batch.run();
  if (request.only_if_fast && request.error == EOPNOTSUPP) co_return;
  if (request.error != 0) state_.note_error(request.error, store_.now());

  const WriteEnd if_done = zero ? WriteEnd::Zeroed : WriteEnd::Trimmed;
  const WriteEnd end = request.error == 0 ? if_done : WriteEnd::Failed;
  while (true) {
    const BlockRange run =
        state_.ledger.first_run(DirtyLedger::Which::Writing, range, range.size());
    if (run.empty()) break;
    for (BlockId block = run.first; block < run.end; ++block) {
      shards_.of(block).end_write(block, end, began, erasure.ended);
    }
  }
  if (request.error != 0) {
    shards_.wake_waiters();
  } else if (!zero) {
    state_.sync.uncached().supersede(range);
  } else if (!state_.sync.note_uncached_change(sync_failures, range, erasure.ended)) {
    request.error = EIO;
  }
}

// For less than two blocks.
Task<> ErasePath::write_zeros(Request& request, std::uint64_t offset, std::uint64_t end) {
  if (offset == end || request.error != 0 || give_up_if_orphaned(request)) co_return;
  const Buffer zeros = store_.buffers().try_take(end - offset);
  if (!zeros) {
    request.error = ENOMEM;
    co_return;
  }
  std::memset(zeros.data(), 0, to_size(end - offset));
  Request write{.command = Command::Write,
                .offset = offset,
                .length = end - offset,
                .data = zeros.data(),
                .client = request.client,
                .may_admit = request.may_admit};
  co_await writes_.finish(write);
  request.error = write.error;
}

Task<> ErasePath::finish(Request& request) {
  const Geometry& geometry = store_.geometry();
  const BlockRange whole = geometry.covered_by(request.offset, request.length);
  for (bool is_done = whole.empty(); !is_done && request.error == 0;) {
    // One operation, and one more to ask whether it is fast.
    constexpr std::uint64_t kOperations = 2;
    const Deferral::Reservation room(state_.deferral, kOperations);
    is_done = room.blocks() == kOperations;
    Task<> step = is_done ? erase_blocks(request, whole) : writes_.commit_to_make_room(request);
    co_await step;
  }
  if (request.command == Command::Trim) co_return;  // a hint, so parts of blocks are left alone

  const std::uint64_t end = request.offset + request.length;
  if (whole.empty()) {
    co_await write_zeros(request, request.offset, end);
  } else {
    co_await write_zeros(request, request.offset, geometry.offset_of(whole.first));
    co_await write_zeros(request, geometry.offset_of(whole.end), end);
  }
}

}  // namespace blkcache
