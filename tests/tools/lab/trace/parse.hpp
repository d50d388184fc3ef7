#pragma once

#include <gmock/gmock.h>
#include <sys/mman.h>
#include <unistd.h>

#include <optional>

#include "tools/lab/trace/spool.hpp"

// Reading a trace from a string.
namespace blkcache {

// NOLINTNEXTLINE(readability-identifier-naming): GoogleTest finds it.
inline void PrintTo(const TraceRequest& request, std::ostream* out) {
  *out << "RWTF"[static_cast<int>(request.op)] << " volume " << request.volume << ", "
       << request.offset << '+' << request.length << " at " << request.time_us << " us"
       << (request.fua ? ", FUA" : "");
}

using Requests = std::vector<TraceRequest>;

struct Parsed {
  Requests requests;
  TraceSummary summary;
};

inline Parsed parse(const std::string& content, const std::string& format = "",
                    const std::string& columns = "", bool reads_blkparse_fua = false) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(
      ::fdopen(::memfd_create("trace", 0), "w"), std::fclose);
  std::fwrite(content.data(), 1, content.size(), file.get());
  std::fflush(file.get());
  const Spool spool({"/proc/self/fd/" + std::to_string(::fileno(file.get())), format, columns,
                     reads_blkparse_fua});
  Parsed parsed{.summary = spool.summary()};
  Spool::Cursor cursor(spool);
  std::optional<TraceRequest> announced;
  for (TraceRequest request; cursor.next(request);) {
    EXPECT_EQ(announced.value_or(request), request);
    parsed.requests.push_back(request);
    announced = cursor.upcoming().empty() ? std::nullopt : std::optional(cursor.upcoming().front());
  }
  return parsed;
}

inline std::string error_of(const std::string& content, const std::string& format = "",
                            const std::string& columns = "") {
  try {
    parse(content, format, columns);
  } catch (const TraceError& error) {
    return error.what();
  }
  return "no error";
}

}  // namespace blkcache
