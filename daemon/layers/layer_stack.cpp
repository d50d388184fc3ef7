#include "daemon/layers/layer_stack.hpp"

#include <algorithm>

#include "backends/file/file_backend.hpp"
#include "backends/remote/remote_backend.hpp"
#include "backends/remote/uri.hpp"
#include "config/address.hpp"
#include "config/units.hpp"
#include "daemon/layers/journal/start_up.hpp"
#include "daemon/layers/tier/tier_file.hpp"
#include "daemon/log/log.hpp"

namespace blkcache {

std::unique_ptr<Backend> open_store(const Settings& settings) {
  const BackingSettings& backing = settings.backing;
  std::unique_ptr<Backend> store;
  if (is_nbd_uri(backing.path)) {
    store = open_remote_backend({.uri = backing.path,
                                 .read_only = backing.read_only,
                                 .patience = backing.reconnect_wait,
                                 .timeout = backing.timeout,
                                 .report = [](const std::string& line) { log::warn("{}", line); }});
  } else {
    store = open_file_backend(
        {.path = backing.path, .create_bytes = backing.size_bytes, .read_only = backing.read_only});
  }
  if (store->alignment() > settings.cache.block_size) {
    throw BackendError(
        fmt::format("{}: its sectors are larger than cache.block_size (set that to {})",
                    without_secrets(backing.path), format_size(store->alignment())));
  }
  if (backing.size_bytes && *backing.size_bytes != store->size_bytes()) {
    log::warn("{} exists and keeps its size of {} bytes", backing.path, store->size_bytes());
  }
  return store;
}

LayerStack::LayerStack(const Settings& settings)
    : backing_(settings.backing), store_(open_store(settings)) {
  if (!settings.flash_tier.path.empty()) layers_.push_back(open_flash_tier(top(), settings));
  if (auto journal = open_journal(*store_, top(), settings)) layers_.push_back(std::move(journal));
}

LayerStack::~LayerStack() {
  while (!layers_.empty()) layers_.pop_back();
}

void LayerStack::announce() const {
  for (const std::string& line : top().fallbacks()) log::warn("{}", line);
  log::info("caching {} ({}{})", without_secrets(backing_.path), format_size(store_->size_bytes()),
            backing_.read_only ? ", read-only" : "");
  for (const auto& layer : layers_) log::info("{}", layer->description());
}

void LayerStack::add_stats(Stats& stats) const {
  for (auto layer = layers_.rbegin(); layer != layers_.rend(); ++layer) (*layer)->add_stats(stats);
}

void LayerStack::follow(const Settings& settings) {
  for (const auto& layer : layers_) layer->follow(settings);
}

void LayerStack::tick() {
  for (const auto& layer : layers_) layer->tick();
}

bool LayerStack::wants_tick() const {
  return std::ranges::any_of(layers_, [](const auto& layer) { return layer->wants_tick(); });
}

Leftover LayerStack::drain() {
  for (auto layer = layers_.rbegin(); layer != layers_.rend(); ++layer) {
    Leftover leftover = (*layer)->drain();
    if (leftover.error != 0) return leftover;
  }
  return {};
}

}  // namespace blkcache
