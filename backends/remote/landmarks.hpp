#pragma once

#include <functional>
#include <list>
#include <mutex>
#include <vector>

#include "backends/remote/pipeline.hpp"

namespace blkcache {

// Checksums of a few pages that the volume must have, whatever its server may have forgotten. NBD
// gives a volume no identity, so these tell it from another at the same URI. Thread-safe.
//
// A page becomes a landmark when our write to it has been flushed, or when it is read between a
// first flush and our first change. It stops being one before any change to it is sent.
class RemoteLandmarks {
 public:
  using NewDeadline = std::function<RemoteDeadline()>;

  explicit RemoteLandmarks(std::uint32_t alignment);

  // Once: what to send before all else, so that there are landmarks from the start.
  RemoteJobs opening_jobs(std::uint64_t size_bytes);
  // Before an operation is sent, and once it is answered.
  void note_start(const Io& io, const RemoteLink::Export& server);
  void note_end(const Io& io, const RemoteLink::Export& server);
  // What was not flushed by now may be gone, even after a later flush.
  void note_doubt();

  // Reads them through a link that has nothing else in flight, with a deadline for each answer.
  // Throws BackendError unless it leads to the same volume.
  void expect_on(RemoteLink& link, const NewDeadline& new_deadline);

 private:
  enum class Source : std::uint8_t { Read, Write };
  enum class Stage : std::uint8_t { Sent, Acknowledged, BeingFlushed, Stable };
  enum class Reads : std::uint8_t { AwaitFlush, AreStable, ProveNothing };
  struct Landmark {
    std::uint64_t offset;
    std::uint64_t checksum;
    Source source;
    Stage stage;
    bool is_blank;
    const Io* awaited = nullptr;  // the operation that takes it to its next stage
    unsigned connections_ended = 0;
  };
  struct OpeningIo final : Io {
    void on_complete() override {}
    std::vector<std::byte> buffer;
  };

  void learn(const Io& io, Source source, Stage stage);
  void advance(const Io& io, bool is_stable);
  void drop_unstable();
  void keep_few(Source source, std::size_t most);
  std::vector<Landmark> readable();
  Landmark* find(const Landmark& copy);

  const std::size_t page_bytes_;
  std::list<OpeningIo> opening_;
  std::mutex mutex_;
  std::vector<Landmark> landmarks_;  // the oldest first
  Reads reads_ = Reads::AwaitFlush;
};

}  // namespace blkcache
