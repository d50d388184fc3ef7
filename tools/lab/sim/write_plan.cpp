#include "tools/lab/sim/write_plan.hpp"

#include <fmt/core.h>

#include "config/store_defaults.hpp"
#include "config/text.hpp"
#include "tools/lab/sim/parse_flag.hpp"
#include "tools/lab/trace/request.hpp"

namespace blkcache {
namespace {

std::uint64_t parse_erase_block(std::string_view text) {
  const std::uint64_t bytes = parse_size(text);
  if (bytes == 0 || bytes % kTraceBlockBytes != 0) {
    throw ValueError(fmt::format("{} is not a multiple of 4KiB (try 4MiB)", in_quotes(text)));
  }
  return bytes;
}

WriteOrder parse_write_order(std::string_view text) {
  for (const WriteOrder order : {WriteOrder::Benefit, WriteOrder::Cluster, WriteOrder::Evict}) {
    if (lower_case(text) == to_string(order)) return order;
  }
  throw ValueError(
      fmt::format("unknown order {} (use benefit, cluster or evict)", in_quotes(text)));
}

std::optional<std::chrono::milliseconds> parse_max_age(std::string_view text) {
  if (lower_case(text) == "off") return std::nullopt;
  const std::chrono::milliseconds age = parse_duration(text);
  if (age.count() == 0) throw ValueError("0 could mean never or at once (write off, or try 30s)");
  return age;
}

DeviceModel load_device(std::string_view text) { return DeviceModel::load(std::string(text)); }

}  // namespace

WriteBackSettings WritePlan::for_ranked_runs() const {
  WriteBackSettings ranked = settings;
  if (is_live) return ranked;
  ranked.max_age.reset();
  if (ranked.order != WriteOrder::Benefit) ranked.dirty_limit = 1;
  return ranked;
}

WritePlan plan_writes(const WriteFlags& flags, bool has_journal) {
  WritePlan plan{.device_name = flags.device,
                 .costs = StoreKind().costs,
                 .is_live = flags.live || flags.dirty_limit || (flags.max_age && !has_journal)};
  if (plan.has_device()) plan.costs = parse_flag("--device", flags.device, load_device);
  WriteBackSettings& settings = plan.settings;
  settings.order = flags.order.empty() ? default_order(plan.costs)
                                       : parse_flag("--writeback", flags.order, parse_write_order);
  settings.erase_block_bytes =
      flags.erase_block.empty() ? plan.costs.erase_block_bytes
                                : parse_flag("--erase-block", flags.erase_block, parse_erase_block);
  settings.dirty_limit = flags.dirty_limit
                             ? parse_flag("--dirty-limit", *flags.dirty_limit, parse_share)
                             : default_dirty_limit(settings.order, plan.costs);
  if (flags.max_age) settings.max_age = parse_flag("--max-age", *flags.max_age, parse_max_age);
  return plan;
}

}  // namespace blkcache
