#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "config/host.hpp"
#include "config/settings.hpp"

namespace blkcache {

// The usual size, or less where that would be too large a part of the memory.
std::uint64_t default_cache_bytes(MemoryLimit limit);
std::uint64_t default_cache_bytes();  // for this process

// An estimate of all that a daemon with a kernel device locks into RAM.
std::uint64_t locked_bytes(const Settings& settings);

// If that leaves too little of `limit` for anything else, says so and what would fit.
std::optional<std::string> why_locking_starves(const Settings& settings, MemoryLimit limit);

// For a warning, with or without a kernel device.
std::optional<std::string> why_memory_is_tight(const Settings& settings, MemoryLimit machine);

// If this is a 32-bit program and the settings need more than it can address, says so.
std::optional<std::string> why_addresses_run_out(const Settings& settings);

}  // namespace blkcache
