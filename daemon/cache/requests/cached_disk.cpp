#include "daemon/cache/requests/cached_disk.hpp"

#include <cerrno>

namespace blkcache {
namespace {

// The store's EINVAL or EPERM would wrongly blame the request.
int error_for_client(const Request& request) {
  const int error = request.error;
  if (error == 0 || error == ESHUTDOWN || error == ENOMEM) return error;
  if (error == EOPNOTSUPP && request.only_if_fast) return error;
  return error == ENOSPC || error == EDQUOT || error == EFBIG ? ENOSPC : EIO;
}

}  // namespace

CachedDisk::CachedDisk(StoreAccess& store, ShardSet& shards, WriteBackState& state,
                       const LiveSettings& live, RequestWatchers& watchers, bool is_read_only)
    : store_(store),
      geometry_(store.geometry()),
      shards_(shards),
      live_(live),
      is_read_only_(is_read_only),
      reads_(store, shards),
      writes_(store, shards, state, reads_),
      erasures_(store, shards, state, writes_),
      holes_(store, state.ledger),
      flusher_(store, shards, state),
      read_ahead_(store, shards, live),
      log_(watchers.log),
      meter_(watchers.meter.add_share()),
      sampler_(watchers.advisor, geometry_) {}

void CachedDisk::expect(std::span<const std::uint64_t> offsets) {
  for (const auto prefetch : {&Shard::prefetch_index, &Shard::prefetch_frame}) {
    for (const std::uint64_t offset : offsets) {
      const BlockId block = geometry_.block_at(offset);
      (shards_.of(block).*prefetch)(block);
    }
  }
}

bool CachedDisk::try_serve(Request& request) {
  request.started = store_.now();
  if (request.error == 0) request.error = refusal(request);
  if (request.error == 0) {
    log_.record(request);
    if (!try_command(request)) return false;
  }
  count(request);
  return true;
}

int CachedDisk::refusal(const Request& request) const {
  const Command command = request.command;
  if (is_read_only() && changes_data(command)) return EPERM;
  if (store_.gate().is_gone.load(std::memory_order_relaxed) && !is_read_only() &&
      (command == Command::Flush || changes_data(command))) {
    return EIO;
  }
  if (command == Command::Flush) return 0;
  if (request.offset > size_bytes() || request.length > size_bytes() - request.offset) {
    return command == Command::Write || command == Command::Zero ? ENOSPC : EINVAL;
  }
  return command == Command::FindHoles && request.length == 0 ? EINVAL : 0;
}

bool CachedDisk::try_command(Request& request) {
  if (request.command == Command::Flush) return is_read_only() || is_far_enough_in_ram(true);
  if (request.length == 0) return true;
  if (request.command == Command::Read) return try_read(request);
  if (request.command == Command::Prefetch) {
    // More would only push out its own beginning.
    request.length = std::min(request.length, geometry_.padded_bytes(live_.capacity_blocks));
    return false;
  }
  request.may_admit = mode().admits_writes();
  return request.command == Command::Write && try_write(request);
}

bool CachedDisk::try_read(Request& request) {
  SequentialRun& run = read_runs_.advance(request.offset, request.length);
  request.may_admit = !is_past_cutoff(run);
  const ReadPath::Progress progress = reads_.read_from_ram(request);
  if (progress.missed || progress.read_ahead_blocks_used > 0) {
    read_ahead_.note_used(progress.read_ahead_blocks_used);
    read_ahead_.follow(run, request.length);
  }
  return !progress.missed;
}

bool CachedDisk::try_write(Request& request) {
  if (is_past_cutoff(write_runs_.advance(request.offset, request.length))) {
    request.may_admit = false;
  }
  return writes_.write_to_ram(request) == Outcome::Done && is_far_enough_in_ram(request.fua);
}

bool CachedDisk::is_far_enough_in_ram(bool fua) {
  const ModeRules rules = mode();
  return rules.reach_of_change(fua) == Reach::Ram || (rules.defers_flush() && flusher_.try_defer());
}

bool CachedDisk::is_past_cutoff(const SequentialRun& run) const {
  const std::uint64_t cutoff = live_.sequential_cutoff_bytes;
  return cutoff != 0 && run.bytes > cutoff;
}

Task<> CachedDisk::finish(Request& request) {
  const Command command = request.command;
  if (command == Command::Read || command == Command::Prefetch) {
    const std::uint64_t read_ahead_used = co_await reads_.finish(request);
    read_ahead_.note_used(read_ahead_used);
  } else if (command == Command::Write) {
    co_await writes_.finish(request);
  } else if (command == Command::Flush) {
    Task<int> flushing = mode().defers_flush() ? flusher_.defer() : flusher_.flush();
    request.error = co_await flushing;
  } else if (command == Command::FindHoles) {
    co_await holes_.finish(request);
  } else {
    co_await erasures_.finish(request);
  }
  const ModeRules rules = mode();
  const Reach reach = rules.reach_of_change(request.fua);
  if (request.error == 0 && changes_data(command) && reach != Reach::Ram) {
    const BlockRange blocks = geometry_.touched_by(request.offset, request.length);
    Task<int> settling = rules.defers_flush() ? flusher_.defer() : flusher_.settle(blocks, reach);
    request.error = co_await settling;
  }
  request.error = error_for_client(request);
  count(request);
}

void CachedDisk::count(const Request& request) {
  const auto now = store_.now();
  meter_.note_answer(request, now);
  if (request.error == 0) sampler_.sample(request, mode(), now);
}

}  // namespace blkcache
