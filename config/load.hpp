#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/error.hpp"
#include "config/settings.hpp"

namespace blkcache {

// A key set on the command line.
struct Override {
  std::string flag;                 // "--cache-size"
  std::string key;                  // "cache.size"
  std::vector<std::string> values;  // more than one only where the key takes a list
};

struct ConfigSource {
  std::optional<std::string> file;
  std::vector<Override> overrides;
};

// The defaults, then the file, then the flags. Changes nothing on disk. Throws ConfigError.
Settings load_settings(const ConfigSource& source);

// The same without the defaults that follow from the kind of store, which need not be there yet.
Settings load_written_settings(const ConfigSource& source);

// As load_settings(), but it also refuses paths at which a start would now find nothing, or the
// wrong thing.
Settings load_and_check_paths(const ConfigSource& source);

// For work on the store and its journal alone, perhaps on a machine that could not run this cache.
Settings load_storage_settings(const ConfigSource& source);

// A line for each value that is allowed, but probably not what was meant.
std::vector<std::string> doubts_about(const Settings& settings);

// Reads the file again. The result differs from `running` in live keys only; a change to any other
// throws ConfigError. `notes` gets a line for each value in the file that a flag masks.
Settings reload_settings(const ConfigSource& source, const Settings& running,
                         std::vector<std::string>* notes = nullptr);

// Makes the default folder for sockets, if `settings` put one there. Call it before listening.
void create_runtime_folder(const Settings& settings);

}  // namespace blkcache
