#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "policies/auto.hpp"
#include "policies/tuning/shadow.hpp"

namespace blkcache {

// The mind of `auto`: a shadow of each candidate at the cache's size, what each has cost lately,
// and whether another is by enough the cheapest. Not thread-safe.
class Tuner {
 public:
  struct Proposal {
    PolicySpec policy;
    double saving;  // as a share of the recent cost of the one at work
  };

  explicit Tuner(std::size_t capacity);

  // Takes the parameters of `auto`.
  void configure(const PolicyParams& params);

  // What batches must be drawn from.
  AddressShare share() const { return share_; }
  // Returns what it came to for each of Auto::candidates(), valid until the next call.
  const std::vector<ShadowCounts>& absorb(const SampleBatch& batch);

  // The first candidate, until another has done better.
  const PolicySpec& cheapest() const;
  // `active` must be a candidate.
  std::optional<Proposal> better_than(const PolicySpec& active) const;

  // How far each candidate is behind the cheapest, in capacities.
  PolicyState state() const;

 private:
  double entries() const { return static_cast<double>(shadows_.front().entries()); }

  AddressShare share_;
  double write_cost_ = 0;
  double margin_ = 0;
  // These three are in the order of the candidates.
  std::vector<Shadow> shadows_;
  std::vector<ShadowCounts> latest_;
  std::vector<double> costs_;
};

}  // namespace blkcache
