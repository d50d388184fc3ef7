#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "policies/cache_model.hpp"
#include "policies/tuning/sample.hpp"

namespace blkcache {

// What a stretch of the workload came to in a shadow. Counts are of sampled blocks.
struct ShadowCounts {
  double accesses = 0;
  double misses = 0;
  double write_backs = 0;  // of victims

  void add(const ShadowCounts& more) {
    accesses += more.accesses;
    misses += more.misses;
    write_backs += more.write_backs;
  }
  void halve() { *this = {accesses / 2, misses / 2, write_backs / 2}; }
};

// A miniature of a cache: a policy at a size, without data, on a share of the addresses.
class Shadow {
 public:
  // It sees no more than `offered`, the share that batches are drawn from.
  Shadow(const PolicySpec& policy, std::size_t capacity, AddressShare offered)
      : share_(std::ranges::min(offered, AddressShare::for_capacity(capacity), {},
                                &AddressShare::rate)),
        model_(policy, scaled(capacity)) {}

  double rate() const { return share_.rate(); }
  std::size_t entries() const { return model_.capacity(); }
  void switch_policy(const PolicySpec& policy) { model_.switch_policy(policy); }

  ShadowCounts play(const SampleBatch& batch) {
    // Since the last batch, the data being served has pushed all of this out of the CPU's cache.
    for (const auto prefetch : {&CacheModel::prefetch_index, &CacheModel::prefetch_slot}) {
      for (const Sample& sample : batch.samples()) {
        if (share_.contains(sample.block)) (model_.*prefetch)(sample.block);
      }
    }
    const CacheModel::Counters before = model_.counters();
    for (const Sample& sample : batch.samples()) {
      if (sample.kind == Sample::Kind::Flush) {
        model_.clean_all();
      } else if (sample.kind == Sample::Kind::Trim) {
        model_.remove_range(sample.block, sample.blocks);
      } else if (share_.contains(sample.block)) {
        model_.access(sample.block, sample.kind == Sample::Kind::Write ? Op::Write : Op::Read);
      }
    }
    const CacheModel::Counters& after = model_.counters();
    return {static_cast<double>(after.accesses() - before.accesses()),
            static_cast<double>(after.misses() - before.misses()),
            static_cast<double>(after.dirty_evictions - before.dirty_evictions)};
  }

 private:
  std::size_t scaled(std::size_t capacity) const {
    return std::max(std::lround(static_cast<double>(capacity) * rate()), 1L);
  }

  AddressShare share_;
  CacheModel model_;
};

}  // namespace blkcache
