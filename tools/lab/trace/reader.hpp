#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "tools/lab/trace/request.hpp"

namespace blkcache {

inline constexpr std::size_t kMaxLineBytes = std::size_t{64} << 10;

struct TraceSource {
  std::string path;     // "-" is standard input
  std::string format;   // empty: detect it
  std::string columns;  // describes the csv format
  // On request only, so that the figures that a blkparse trace has given stay comparable. It holds
  // for the kernel's other tracers too.
  bool reads_blkparse_fua = false;

  std::string file() const { return path == "-" ? "/dev/stdin" : path; }
  std::string display_name() const { return path == "-" ? "standard input" : path; }
};

// Streams the requests of a trace in any known format, encoding and compression.
class TraceReader {
 public:
  TraceReader() = default;
  TraceReader(const TraceReader&) = delete;
  TraceReader& operator=(const TraceReader&) = delete;
  virtual ~TraceReader() = default;

  // Replaces `batch` with the next requests; returns false at the end. Throws TraceError.
  virtual bool read(std::vector<TraceRequest>& batch) = 0;

  virtual std::string format() const = 0;
  // What the user should know about the lines read so far.
  virtual std::vector<std::string> notes() const { return {}; }

 protected:
  static constexpr std::size_t kBatchRequests = 4096;
};

// Throws ValueError for a bad format name or description, TraceError for a bad trace.
std::unique_ptr<TraceReader> open_trace(const TraceSource& source);

// "fio, blkparse, ..."
std::string trace_format_names();

}  // namespace blkcache
