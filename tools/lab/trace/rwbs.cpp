#include "tools/lab/trace/rwbs.hpp"

#include "config/text.hpp"

namespace blkcache {

std::optional<Rwbs> parse_rwbs(std::string_view letters) {
  const std::string text = lower_case(letters);
  if (text.empty()) return std::nullopt;
  // An F before the kind is a flush, and one after it is FUA.
  Rwbs rwbs{.flushes_first = text[0] == 'f'};
  const char kind = text[rwbs.flushes_first && text.size() > 1 ? 1 : 0];
  if (kind == 'n' || kind == 'f') return rwbs;
  if (kind == 'r') {
    rwbs.op = TraceOp::Read;
  } else if (kind == 'w' || kind == 'd') {
    rwbs.op = kind == 'w' ? TraceOp::Write : TraceOp::Trim;
    rwbs.fua = text.find('f', 1) != std::string::npos;
  } else {
    return std::nullopt;
  }
  return rwbs;
}

bool is_rwbs(std::string_view letters) {
  const std::optional<Rwbs> rwbs = parse_rwbs(letters);
  const std::size_t flags = rwbs && rwbs->flushes_first ? 2 : 1;
  return rwbs && lower_case(letters).find_first_not_of("abefmsuz", flags) == std::string::npos;
}

}  // namespace blkcache
