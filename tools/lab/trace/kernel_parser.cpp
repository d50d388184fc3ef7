#include "tools/lab/trace/kernel_parser.hpp"

#include <fmt/core.h>

#include "config/text.hpp"

namespace blkcache {

Rwbs KernelParser::rwbs_in(std::string_view cell) {
  if (const auto rwbs = parse_rwbs(cell)) return *rwbs;
  throw TraceError(
      fmt::format("the rwbs field {} is no read, write, discard or flush", in_quotes(cell)));
}

void KernelParser::append(const Event& event, std::vector<TraceRequest>& requests) {
  const auto emit = [&](TraceRequest request) {
    request.volume = volume_named(event.device);
    if (event.seconds) request.time_us = elapsed_us(*event.seconds, 1e6);
    requests.push_back(request);
  };
  if (event.rwbs.flushes_first) emit({TraceOp::Flush});
  if (!event.rwbs.op || event.length.count == 0) return;
  TraceRequest request =
      checked_request(*event.rwbs.op, {event.sector, kSectorBytes}, event.length);
  request.fua = reads_fua_ && event.rwbs.fua;
  emit(request);
}

}  // namespace blkcache
