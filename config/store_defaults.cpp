#include "config/store_defaults.hpp"

#include <algorithm>
#include <cmath>

#include "policies/auto.hpp"

namespace blkcache {
namespace {

// Below this, the order of writes is not worth the hits that holding dirty blocks would cost.
bool switches_are_slow(const DeviceModel& costs) { return costs.erase_block_switch_us >= 1000; }

}  // namespace

WriteOrder default_order(const DeviceModel& costs) {
  return switches_are_slow(costs) ? WriteOrder::Benefit : WriteOrder::Cluster;
}

// Under Benefit, the rest of the cache is all the room that clean blocks are sure of.
double default_dirty_limit(WriteOrder order, const DeviceModel& costs) {
  constexpr double kReadsInADearSwitch = 50;
  if (order != WriteOrder::Benefit) return WriteBackSettings().dirty_limit;
  return costs.erase_block_switch_us >= kReadsInADearSwitch * costs.scattered_read_us() ? 0.98
                                                                                        : 0.9;
}

// No more than a miss, however slow writes are. They go by the erase block whichever block the
// policy gives up, so a higher weight buys switches of policy, and no fewer writes.
void weigh_writes(PolicySpec& policy, const DeviceModel& costs) {
  if (!is_auto(policy) || !switches_are_slow(costs) || costs.scattered_read_us() <= 0) return;
  const double in_reads = std::min(costs.write_block_us / costs.scattered_read_us(), 1.0);
  policy.params[Auto::kWriteCost] = std::round(10 * in_reads) / 10;
}

}  // namespace blkcache
