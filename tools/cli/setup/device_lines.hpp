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

// The lines that need one of these mounts, directly or not: bind mounts of it, and mounts in it.
std::vector<Fstab::Line> lines_needing(std::vector<std::string> targets, const Fstab& fstab);

// What is still to be changed so that all of these, and the new mount, go through the cache.
std::vector<FstabChange> changes_for_device(const Record& record, const Fstab& fstab);

// While the cache runs: the line of a volume that is gone is to keep its `nofail`.
void disown_lost_volumes(Fstab& fstab, const Record& record);

// Undoes the changes, except where the old line would no longer mount the same thing. Lines that
// still name the cache are pointed at the device itself. While the device is missing its lines keep
// `nofail`, or the next boot would stop.
void take_cache_out(Fstab& fstab, const Record& record);

}  // namespace blkcache::setup
