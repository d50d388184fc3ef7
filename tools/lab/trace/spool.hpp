#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tools/lab/trace/reader.hpp"

namespace blkcache {

struct TraceSummary {
  std::string name;
  std::string format;
  std::vector<std::string> notes;
  std::uint64_t reads = 0;
  std::uint64_t writes = 0;
  std::uint64_t trims = 0;
  std::uint64_t flushes = 0;
  std::uint64_t accesses = 0;  // blocks touched by reads and writes
  std::uint64_t write_accesses = 0;
  std::uint64_t duration_us = 0;

  std::uint64_t requests() const { return reads + writes; }
  bool has_times() const { return duration_us != 0; }
};

// A trace that was read to its end and found valid, packed to a few bytes a request. All but the
// last megabyte is in a nameless temporary file, so memory does not grow with the trace, and even
// one that came from a pipe can be played many times, by several threads at once.
class Spool {
 public:
  // Calls `progress` now and then with the requests read so far. Throws as open_trace() does; a
  // trace without requests is an error too.
  explicit Spool(const TraceSource& source,
                 const std::function<void(std::uint64_t)>& progress = nullptr);

  const TraceSummary& summary() const { return summary_; }

  // One pass over the requests. The spool must outlive it.
  class Cursor {
   public:
    explicit Cursor(const Spool& spool) : spool_(&spool) {}

    // Returns false at the end.
    bool next(TraceRequest& request) {
      if (next_ == batch_.size() && !unpack_batch()) return false;
      request = batch_[next_++];
      return true;
    }
    // Some of the requests that next() is about to give; now and then none.
    std::span<const TraceRequest> upcoming() const { return std::span(batch_).subspan(next_); }

   private:
    bool unpack_batch();

    const Spool* spool_;
    std::size_t next_chunk_ = 0;
    std::vector<std::uint8_t> chunk_;
    std::size_t position_ = 0;
    TraceRequest previous_;
    std::vector<TraceRequest> batch_;
    std::size_t next_ = 0;
  };

 private:
  void count(const TraceRequest& request);
  void append(const TraceRequest& request);
  void put_number(std::uint64_t number);
  void spill();
  std::vector<std::uint8_t> load_chunk(std::size_t index) const;

  TraceSummary summary_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_{nullptr, std::fclose};
  std::vector<std::uint64_t> chunk_starts_{0};  // in the file; the last entry is its size
  std::vector<std::uint8_t> tail_;
  TraceRequest previous_;
};

}  // namespace blkcache
