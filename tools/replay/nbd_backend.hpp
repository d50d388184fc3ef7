#pragma once

#include <memory>
#include <string>

#include "backends/backend.hpp"

namespace blkcache {

// One connection to an NBD server, which serves one queue at a time. Throws BackendError.
// Unlike the daemon's remote backend, it never splits or repeats a request and has no thread of its
// own, so that what is timed is the server alone.
std::unique_ptr<Backend> open_nbd_backend(const std::string& uri, bool read_only);

}  // namespace blkcache
