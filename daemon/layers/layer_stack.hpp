#pragma once

#include <memory>
#include <vector>

#include "config/settings.hpp"
#include "daemon/layers/base/layer.hpp"

namespace blkcache {

// The backing store alone. Throws BackendError.
std::unique_ptr<Backend> open_store(const Settings& settings);

// The backing store, with the layers that the settings put on top of it. A new layer is added in
// the constructor, and nowhere else.
class LayerStack {
 public:
  // Throws BackendError.
  explicit LayerStack(const Settings& settings);
  ~LayerStack();

  Backend& store() const { return *store_; }
  // What the cache reads and writes.
  Backend& top() const { return layers_.empty() ? *store_ : *layers_.back(); }

  // Logs what it is made of, and any shortfalls.
  void announce() const;
  // These go to each layer. See Layer.
  void add_stats(Stats& stats) const;
  void follow(const Settings& settings);
  void tick();
  bool wants_tick() const;
  Leftover drain();

 private:
  BackingSettings backing_;
  std::unique_ptr<Backend> store_;
  std::vector<std::unique_ptr<Layer>> layers_;  // the lowest first
};

}  // namespace blkcache
