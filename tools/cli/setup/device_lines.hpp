#pragma once

#include <string>
#include <vector>

#include "tools/cli/setup/host/device_stack.hpp"
#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/record.hpp"

// The fstab lines of a device, with and without its cache.
namespace blkcache::setup {

// The lines that mount the device, a partition of it, or a volume on those.
std::vector<Fstab::Line> lines_on(const DeviceStack& stack, const Fstab& fstab);

// What is still to be changed so that all of these, and the new mount, go through the cache.
std::vector<FstabChange> changes_for_device(const Record& record, const Fstab& fstab);

// Undoes them, and points the lines that the user has added since at the device itself. While the
// device is missing its lines keep `nofail`, or the next boot would stop.
void take_cache_out(Fstab& fstab, const Record& record);

}  // namespace blkcache::setup
