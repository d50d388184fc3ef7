#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "tools/lab/trace/line_parser.hpp"
#include "tools/lab/trace/rwbs.hpp"

namespace blkcache {

// What the parsers of Linux's block tracers share: blkparse, perf, ftrace and biosnoop.
class KernelParser : public LineParser {
 public:
  explicit KernelParser(bool reads_fua) : reads_fua_(reads_fua) {}

 protected:
  struct Event {
    std::string_view device;
    std::optional<long double> seconds;
    Rwbs rwbs;
    std::uint64_t sector = 0;
    Scaled length;  // 0 if the event moves no data
  };

  // Throws TraceError if the letters mean nothing.
  static Rwbs rwbs_in(std::string_view cell);

  // Appends the event's flush and its transfer, as far as it has them.
  void append(const Event& event, std::vector<TraceRequest>& requests);

 private:
  bool reads_fua_;
};

}  // namespace blkcache
