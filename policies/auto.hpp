#pragma once

#include <vector>

#include "policies/description.hpp"
#include "policies/registry.hpp"

namespace blkcache {

// `auto` evicts nothing itself. A cache starts with its first candidate, which is what
// make_policy() gives for it, and switches when a Tuner says so.
struct Auto {
  static constexpr const char* kName = "auto";
  static constexpr const char* kWriteCost = "write_cost";

  static PolicyDescription describe() {
    return {kName,
            "Follows whichever of eight policies has lately cost least on the workload",
            {{kWriteCost, "what writing back a victim costs, in misses", 1, 0, 100},
             {"margin", "share of the cost that a switch must promise to save", 0.01, 0, 0.5}}};
  }

  // docs/tuning.md says what each is there for.
  static const std::vector<PolicySpec>& candidates() {
    static const std::vector<PolicySpec> specs{
        make_policy_spec("hit-density"), make_policy_spec("s3-fifo"), make_policy_spec("lirs"),
        make_policy_spec("clock-pro"), make_policy_spec("arc"), make_policy_spec("w-tinylfu"),
        make_policy_spec("mq", {{"ghost", 1}}),  // its default takes too much memory
        // With no window it keeps one new block, which in a shadow stands for many.
        make_policy_spec("lfu", {{"window", 0.01}})};
    return specs;
  }
};

inline bool is_auto(const PolicySpec& spec) { return spec.name == Auto::kName; }

}  // namespace blkcache
