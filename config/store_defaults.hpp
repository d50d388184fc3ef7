#pragma once

#include "config/settings.hpp"

// What the costs of a store make of the settings that the user has left alone. The daemon and the
// simulator share these.
namespace blkcache {

WriteOrder default_order(const DeviceModel& costs);
double default_dirty_limit(WriteOrder order, const DeviceModel& costs);
// Gives `auto` its write_cost; any other policy stays as it is.
void weigh_writes(PolicySpec& policy, const DeviceModel& costs);

}  // namespace blkcache
