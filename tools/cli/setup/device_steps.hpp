#pragma once

#include "tools/cli/setup/record.hpp"

// Puts the cache in front of a device, or takes it away. fstab names the cache from before the
// daemon's first start until its journal is empty for good, so no boot mounts a store that lacks
// data. Each function goes on from whatever phase it finds, and throws InUse if there are users.
namespace blkcache::setup {

void attach_device(Record& record);
void detach_device(Record& record);

}  // namespace blkcache::setup
