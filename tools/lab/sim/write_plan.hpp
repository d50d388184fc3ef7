#pragma once

#include <optional>
#include <string>

#include "config/settings.hpp"

namespace blkcache {

// The flags of `blkcache sim` that describe the device and the writing to it, as typed.
struct WriteFlags {
  std::string device;
  std::string order;
  std::string erase_block;
  std::optional<std::string> max_age;
  std::optional<std::string> dirty_limit;
  bool live = false;
};

// The settings that a daemon on that device would have.
struct WritePlan {
  std::string device_name;  // empty: none was named, and the costs are an SSD's
  DeviceModel costs;
  WriteBackSettings settings;
  // Whether the ranked runs keep to the age and the dirty limit. Those for a journal always do.
  bool is_live = false;

  bool has_device() const { return !device_name.empty(); }
  // Benefit cleans by the dirty limit alone, and so always has one.
  WriteBackSettings for_ranked_runs() const;
};

// Throws ValueError.
WritePlan plan_writes(const WriteFlags& flags, bool has_journal);

}  // namespace blkcache
