#include "daemon/tier/tiered_backend.hpp"

#include "daemon/tier/tier_queue.hpp"

namespace blkcache {

TieredBackend::TieredBackend(std::unique_ptr<Backend> store, std::unique_ptr<Backend> flash,
                             const TierLayout& layout, const PolicySpec& policy)
    : store_(std::move(store)),
      flash_(std::move(flash)),
      layout_(layout),
      index_(layout.slots, policy) {}

std::vector<std::string> TieredBackend::fallbacks() const {
  std::vector<std::string> lines = store_->fallbacks();
  for (const std::string& line : flash_->fallbacks()) lines.push_back("flash tier: " + line);
  return lines;
}

std::unique_ptr<IoQueue> TieredBackend::open_queue() {
  return std::make_unique<TierQueue>(store_->open_queue(), flash_->open_queue(), index_, layout_);
}

void TieredBackend::add_stats(Stats& stats) const {
  stats.tier = index_.stats();
  stats.tier.size_bytes = std::uint64_t{layout_.slots} * layout_.block_size;
  stats.device.reads = stats.tier.store_reads;
  stats.device.read_bytes = stats.tier.store_read_bytes;
}

}  // namespace blkcache
