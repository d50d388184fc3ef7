#pragma once

#include <optional>
#include <string_view>

#include "tools/lab/trace/request.hpp"

namespace blkcache {

// The letters by which Linux describes a request, such as R, WS or FWFS.
struct Rwbs {
  bool flushes_first = false;
  std::optional<TraceOp> op;  // none for a bare flush, and for a command that moves no blocks
  bool fua = false;
};

// Takes any letters after the kind, since kernels keep adding flags.
std::optional<Rwbs> parse_rwbs(std::string_view letters);

// Takes only the flags known today, which tells the letters from a word.
bool is_rwbs(std::string_view letters);

}  // namespace blkcache
