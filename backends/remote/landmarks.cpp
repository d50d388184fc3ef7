#include "backends/remote/landmarks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>

#include "backends/remote/unsynced.hpp"

namespace blkcache {
namespace {

constexpr std::size_t kLandmarksFromReads = 6;
constexpr std::size_t kLandmarksFromWrites = 8;
constexpr std::ptrdiff_t kMaxUnstableLandmarks = 4;
constexpr std::uint64_t kUsualFirstPartition = 1 << 20;
constexpr std::uint64_t kPagesSearchedForContent = 32;
// A page whose read ends each connection must not keep us from the rest of the volume.
constexpr unsigned kEndedConnectionsToSkip = 3;

bool is_blank_page(const std::byte* page, std::size_t length) {
  return std::memcmp(page, page + 1, length - 1) == 0;
}

}  // namespace

RemoteLandmarks::RemoteLandmarks(std::uint32_t alignment)
    : page_bytes_(std::max<std::size_t>(alignment, UnsyncedWrites::kPageBytes)) {}

RemoteJobs RemoteLandmarks::opening_jobs(std::uint64_t size_bytes) {
  // What others left unflushed may yet be forgotten.
  opening_.emplace_back().kind = IoKind::Sync;
  // Identifiers lie at the two ends of a disk, and where its first partition starts.
  const std::uint64_t end = size_bytes - size_bytes % page_bytes_;
  for (const std::uint64_t offset : {std::uint64_t{0}, kUsualFirstPartition, end - page_bytes_}) {
    if (offset >= end) continue;
    OpeningIo& read = opening_.emplace_back();
    read.buffer.resize(page_bytes_);
    read.offset = offset;
    read.length = page_bytes_;
    read.data = read.buffer.data();
  }
  RemoteJobs jobs;
  for (OpeningIo& io : opening_) jobs.push_back({.io = &io, .goes_alone = true});
  return jobs;
}

void RemoteLandmarks::note_start(const Io& io, const RemoteLink::Export& server) {
  const std::lock_guard lock(mutex_);
  if (io.kind == IoKind::Sync && server.can_flush) {
    for (Landmark& landmark : landmarks_) {
      if (landmark.stage != Stage::Acknowledged) continue;
      landmark.stage = Stage::BeingFlushed;
      landmark.awaited = &io;
    }
  }
  if (!changes_data(io.kind)) return;

  reads_ = Reads::ProveNothing;
  std::erase_if(landmarks_, [&](const Landmark& landmark) {
    return landmark.offset < io.offset + io.length && io.offset < landmark.offset + page_bytes_;
  });
  const auto unstable = std::ranges::count_if(
      landmarks_, [](const Landmark& landmark) { return landmark.stage != Stage::Stable; });
  // A server that offers neither may forget anything.
  const bool can_be_stable = server.can_flush || server.can_fua;
  if (io.kind == IoKind::Write && can_be_stable && unstable < kMaxUnstableLandmarks) {
    learn(io, Source::Write, Stage::Sent);
  }
}

void RemoteLandmarks::note_end(const Io& io, const RemoteLink::Export& server) {
  const std::lock_guard lock(mutex_);
  if (io.error != 0) {
    if (io.kind == IoKind::Sync) drop_unstable();
    std::erase_if(landmarks_, [&io](const Landmark& landmark) { return landmark.awaited == &io; });
  } else if (io.kind == IoKind::Write) {
    advance(io, !server.can_flush);
  } else if (io.kind == IoKind::Sync && server.can_flush) {
    advance(io, true);
    if (reads_ == Reads::AwaitFlush) reads_ = Reads::AreStable;
  } else if (io.kind == IoKind::Read && reads_ == Reads::AreStable) {
    learn(io, Source::Read, Stage::Stable);
    keep_few(Source::Read, kLandmarksFromReads);
  }
}

void RemoteLandmarks::note_doubt() {
  const std::lock_guard lock(mutex_);
  drop_unstable();
}

void RemoteLandmarks::drop_unstable() {
  if (reads_ == Reads::AwaitFlush) reads_ = Reads::ProveNothing;
  std::erase_if(landmarks_,
                [](const Landmark& landmark) { return landmark.stage != Stage::Stable; });
}

// Takes one page of the operation: a blank one only for want of better, as many volumes have those.
void RemoteLandmarks::learn(const Io& io, Source source, Stage stage) {
  const std::uint64_t first = (page_bytes_ - io.offset % page_bytes_) % page_bytes_;
  const std::uint64_t end = std::min(io.length, first + kPagesSearchedForContent * page_bytes_);
  if (first + page_bytes_ > end) return;
  std::uint64_t at = first;
  while (at + page_bytes_ <= end && is_blank_page(io.data + at, page_bytes_)) at += page_bytes_;
  const bool is_blank = at + page_bytes_ > end;
  if (is_blank) at = first;
  if (std::ranges::find(landmarks_, io.offset + at, &Landmark::offset) != landmarks_.end()) return;
  landmarks_.push_back({.offset = io.offset + at,
                        .checksum = UnsyncedWrites::checksum({io.data + at, page_bytes_}),
                        .source = source,
                        .stage = stage,
                        .is_blank = is_blank,
                        .awaited = stage == Stage::Stable ? nullptr : &io});
}

void RemoteLandmarks::advance(const Io& io, bool is_stable) {
  for (Landmark& landmark : landmarks_) {
    if (landmark.awaited != &io) continue;
    landmark.stage = is_stable ? Stage::Stable : Stage::Acknowledged;
    landmark.awaited = nullptr;
  }
  keep_few(Source::Write, kLandmarksFromWrites);
}

// The newest writes tell our volume from an older copy of it. Of reads, the first are kept, since
// they found the partition table or the superblock.
void RemoteLandmarks::keep_few(Source source, std::size_t most) {
  const auto counts = [source](const Landmark& landmark) {
    return landmark.source == source && landmark.stage == Stage::Stable;
  };
  while (static_cast<std::size_t>(std::ranges::count_if(landmarks_, counts)) > most) {
    auto least = landmarks_.end();
    for (auto next = landmarks_.begin(); next != landmarks_.end(); ++next) {
      if (!counts(*next)) continue;
      if (least == landmarks_.end() ||
          (source == Source::Read && (next->is_blank || !least->is_blank))) {
        least = next;
      }
    }
    landmarks_.erase(least);
  }
}

std::vector<RemoteLandmarks::Landmark> RemoteLandmarks::readable() {
  const std::lock_guard lock(mutex_);
  std::vector<Landmark> stable;
  std::vector<Landmark> harmless;
  for (const Landmark& landmark : landmarks_) {
    if (landmark.stage != Stage::Stable) continue;
    stable.push_back(landmark);
    if (landmark.connections_ended < kEndedConnectionsToSkip) harmless.push_back(landmark);
  }
  if (!harmless.empty()) return harmless;
  // The server was failing everything, so no page is to blame.
  for (Landmark& landmark : landmarks_) landmark.connections_ended = 0;
  return stable;
}

// None if another connection has been sent a change to it since the copy was made.
RemoteLandmarks::Landmark* RemoteLandmarks::find(const Landmark& copy) {
  const auto found = std::ranges::find_if(landmarks_, [&copy](const Landmark& landmark) {
    return landmark.offset == copy.offset && landmark.checksum == copy.checksum &&
           landmark.stage == Stage::Stable;
  });
  return found == landmarks_.end() ? nullptr : &*found;
}

void RemoteLandmarks::expect_on(RemoteLink& link, const NewDeadline& new_deadline) {
  const std::vector<Landmark> expected = readable();
  if (expected.empty()) return;
  std::vector<RemoteLink::Sample> samples(expected.size());
  for (std::size_t i = 0; i < samples.size(); ++i) samples[i].offset = expected[i].offset;
  try {
    link.read_samples(samples, page_bytes_, new_deadline);
  } catch (const BackendError&) {
    const auto silent = std::ranges::find(samples, false, &RemoteLink::Sample::is_answered);
    const std::lock_guard lock(mutex_);
    Landmark* suspect =
        silent == samples.end() ? nullptr : find(expected[silent - samples.begin()]);
    if (suspect != nullptr) ++suspect->connections_ended;
    throw;
  }

  const std::lock_guard lock(mutex_);
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (samples[i].error != 0 || find(expected[i]) == nullptr) continue;
    if (UnsyncedWrites::checksum(samples[i].bytes) == expected[i].checksum) continue;
    throw BackendError(fmt::format(
        "it is not the volume that was opened, or has lost flushed data: it differs at offset {}, "
        "so nothing is written to it (bring the right volume back, or restart the daemon)",
        expected[i].offset));
  }
  if (std::ranges::find(samples, 0, &RemoteLink::Sample::error) == samples.end()) {
    for (Landmark& landmark : landmarks_) landmark.connections_ended = 0;
    throw BackendError(fmt::format("cannot tell whether it is the same volume, as reads fail ({})",
                                   error_text(samples.front().error)));
  }
}

}  // namespace blkcache
