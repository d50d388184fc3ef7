#pragma once

#include <memory>

#include "config/settings.hpp"
#include "daemon/tier/tiered_backend.hpp"

namespace blkcache {

// Puts `settings.flash_tier` in front of `store`. It creates the file if that is missing, and
// labels it. Without `overwrite` it changes nothing that lacks the label. Throws BackendError.
std::unique_ptr<TieredBackend> add_flash_tier(std::unique_ptr<Backend> store,
                                              const Settings& settings);

}  // namespace blkcache
