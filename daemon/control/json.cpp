#include "daemon/control/json.hpp"

#include <array>
#include <nlohmann/json.hpp>

#include "daemon/control/recommendation.hpp"

namespace blkcache {
namespace {

using Json = nlohmann::ordered_json;

// These go up only when a field changes its meaning or goes away.
constexpr int kStatsVersion = 1;
constexpr int kAdviceVersion = 1;

std::string to_text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

double hit_ratio(std::uint64_t hits, std::uint64_t misses) {
  return hits == 0 ? 0 : static_cast<double>(hits) / static_cast<double>(hits + misses);
}

Json describe(const BackingStats& backing) {
  constexpr std::array kStateNames{"ok", "moved", "stalled", "unreachable", "gone"};
  return {{"state", kStateNames.at(static_cast<std::size_t>(backing.state))},
          {"cause", backing.cause},
          {"size_bytes", backing.size_bytes},
          {"kind", backing.kind}};
}

Json describe(const PolicyStats& policy) {
  return {{"name", policy.name},
          {"active", policy.active},
          {"switches", policy.switches},
          {"params", policy.params},
          {"state", policy.state}};
}

Json describe(const CacheStats& cache) {
  const std::uint64_t hits = cache.read_hits + cache.write_hits;
  const std::uint64_t misses = cache.read_misses + cache.write_misses;
  return {{"size_bytes", cache.size_bytes},
          {"block_size", cache.block_size},
          {"shards", cache.shards},
          {"used_blocks", cache.used_blocks},
          {"dirty_blocks", cache.dirty_blocks},
          {"hits", hits},
          {"misses", misses},
          {"hit_ratio", hit_ratio(hits, misses)},
          {"read_hits", cache.read_hits},
          {"read_misses", cache.read_misses},
          {"write_hits", cache.write_hits},
          {"write_misses", cache.write_misses},
          {"admissions", cache.admissions},
          {"evictions", cache.evictions},
          {"writes_absorbed", cache.writes_absorbed}};
}

Json describe(const ReadAheadStats& readahead) {
  return {{"blocks", readahead.blocks}, {"used", readahead.used}, {"unused", readahead.unused}};
}

Json describe(const TrafficStats& traffic) {
  return {{"reads", traffic.reads},
          {"writes", traffic.writes},
          {"flushes", traffic.flushes},
          {"trims", traffic.trims},
          {"zeroes", traffic.zeroes},
          {"read_bytes", traffic.read_bytes},
          {"write_bytes", traffic.write_bytes},
          {"errors", traffic.errors}};
}

Json describe(const ClientStats& client) {
  Json json = describe(static_cast<const TrafficStats&>(client));
  json["fua_writes"] = client.fua_writes;
  return json;
}

Json describe(const DeviceStats& device) {
  Json json = describe(static_cast<const TrafficStats&>(device));
  json["mean_write_bytes"] = device.writes == 0 ? 0 : device.write_bytes / device.writes;
  json["nonsequential_writes"] = device.nonsequential_writes;
  json["erase_block_switches"] = device.erase_block_switches;
  return json;
}

Json describe(const WriteBackStats& writeback) {
  return {
      {"failing", writeback.failing},
      {"data_lost", writeback.data_lost},
      {"oldest_dirty_seconds", writeback.oldest_dirty_seconds},
      {"max_age_seconds", writeback.max_age_seconds ? Json(*writeback.max_age_seconds) : Json()},
      {"order", writeback.order},
      {"dirty_limit", writeback.dirty_limit}};
}

Json describe(const TierStats& tier) {
  constexpr std::array kStateNames{"none", "on", "failed"};
  return {{"state", kStateNames.at(static_cast<std::size_t>(tier.state))},
          {"policy", tier.policy},
          {"size_bytes", tier.size_bytes},
          {"used_blocks", tier.used_blocks},
          {"hits", tier.hits},
          {"misses", tier.misses},
          {"hit_ratio", hit_ratio(tier.hits, tier.misses)},
          {"admissions", tier.admissions},
          {"updates", tier.updates},
          {"evictions", tier.evictions},
          {"dropped_fills", tier.dropped_fills},
          {"write_bytes", tier.write_bytes},
          {"checksum_errors", tier.checksum_errors},
          {"io_errors", tier.io_errors}};
}

Json describe(const JournalStats& journal) {
  constexpr std::array kStateNames{"none", "on", "failed"};
  return {{"state", kStateNames.at(static_cast<std::size_t>(journal.state))},
          {"size_bytes", journal.size_bytes},
          {"used_bytes", journal.used_bytes},
          {"commits", journal.commits},
          {"writes", journal.device.writes},
          {"write_bytes", journal.device.write_bytes},
          {"flushes", journal.device.flushes},
          {"erase_block_switches", journal.device.erase_block_switches},
          {"errors", journal.device.errors},
          {"logged_bytes", journal.logged_bytes},
          {"streamed_bytes", journal.streamed_bytes},
          {"applied_blocks", journal.applied_blocks},
          {"apply_failing", journal.apply_failing},
          {"flushes_deferred", journal.flushes_deferred},
          {"flushes_at_risk", journal.flushes_at_risk},
          {"seconds_at_risk", journal.seconds_at_risk}};
}

Json describe(const LatencySummary& latency) {
  return {{"count", latency.count}, {"sum", latency.sum_us},   {"p50", latency.p50_us},
          {"p99", latency.p99_us},  {"p999", latency.p999_us}, {"max", latency.max_us}};
}

Json describe(const LatencyStats& latency) {
  return {{"read", describe(latency.read)},
          {"write", describe(latency.write)},
          {"flush", describe(latency.flush)},
          {"device_read", describe(latency.device_read)},
          {"device_write", describe(latency.device_write)}};
}

Json describe(const std::vector<Estimate>& estimates, std::uint64_t block_size) {
  Json list = Json::array();
  for (const Estimate& estimate : estimates) {
    list.push_back({{"policy", short_policy_text(estimate.policy)},
                    {"size_bytes", estimate.capacity * block_size},
                    {"hit_ratio", 1 - estimate.miss_ratio},
                    {"write_back_ratio", estimate.write_back_ratio}});
  }
  return list;
}

}  // namespace

std::string advice_json(const Advice& advice) {
  const Forecast forecast = advice.forecast.value_or(Forecast());
  const bool ready = advice.forecast && forecast.is_ready();
  const Forecast shown = ready ? forecast : Forecast();
  const Recommendation recommendation = recommend(advice);
  std::string on_journal = recommend_journal(advice);
  if (!on_journal.empty()) on_journal += " As for hits: ";
  return to_text({{"version", kAdviceVersion},
                  {"ready", ready},
                  {"policy", short_policy_text(advice.policy)},
                  {"active", advice.active},
                  {"size_bytes", advice.size_bytes},
                  {"sampling_rate", forecast.sampling_rate},
                  {"samples", forecast.samples},
                  {"samples_needed", forecast.samples_needed},
                  {"policies", describe(shown.policies, advice.block_size)},
                  {"sizes", describe(shown.sizes, advice.block_size)},
                  {"action",
                   {{"kind", recommendation.action},
                    {"policy", recommendation.policy},
                    {"size_bytes", recommendation.size_bytes}}},
                  {"journal_advised", !on_journal.empty()},
                  {"recommendation", on_journal + recommendation.text}});
}

std::string stats_json(const Stats& stats) {
  return to_text({{"version", kStatsVersion},
                  {"uptime_seconds", stats.uptime_seconds},
                  {"mode", stats.mode},
                  {"backing", describe(stats.backing)},
                  {"policy", describe(stats.policy)},
                  {"cache", describe(stats.cache)},
                  {"readahead", describe(stats.readahead)},
                  {"client", describe(stats.client)},
                  {"device", describe(stats.device)},
                  {"writeback", describe(stats.writeback)},
                  {"warm", {{"loading", stats.warm.loading}, {"blocks", stats.warm.blocks}}},
                  {"flash_tier", describe(stats.tier)},
                  {"journal", describe(stats.journal)},
                  {"trace", {{"dropped", stats.trace_dropped}}},
                  {"latency_us", describe(stats.latency)}});
}

std::string success_json(const std::vector<std::string>& notes) {
  return to_text({{"ok", true}, {"notes", notes}});
}

std::string error_json(const std::string& message) { return to_text({{"error", message}}); }

}  // namespace blkcache
