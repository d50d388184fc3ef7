// What every registered policy must do. CheckedCache throws if a policy evicts a block that is not
// resident, and draining it at the end shows that the policy has lost none.

#include <gtest/gtest.h>

#include <cmath>
#include <string>

#include "checked_cache.hpp"
#include "policies/auto.hpp"
#include "policies/did_you_mean.hpp"
#include "policies/registry.hpp"

namespace blkcache {
namespace {

// For `opt`. A wrong forecast costs hits, but must break no rule.
std::shared_ptr<const NextUses> some_future() {
  static const auto future = [] {
    auto uses = std::make_shared<NextUses>();
    RandomBlocks blocks(50, 1);
    for (int i = 0; i < 20'000; ++i) uses->append(blocks.next());
    return uses;
  }();
  return future;
}

PolicyFactory factory_for(const std::string& name, const PolicyParams& params = {}) {
  return [spec = make_simulated_policy_spec(name, params)](PolicySize size) {
    return make_simulated_policy(spec, size, some_future());
  };
}

std::vector<std::string> registered_names() {
  std::vector<std::string> names;
  for (const auto& policy : policy_descriptions()) names.push_back(policy.name);
  return names;
}

class Conformance : public testing::TestWithParam<std::string> {
 protected:
  static PolicyFactory factory() { return factory_for(GetParam()); }

  static void expect_drains(CheckedCache& cache) {
    const std::size_t expected = cache.victims().size() + cache.size();
    cache.drain();
    EXPECT_EQ(cache.victims().size(), expected);
    EXPECT_EQ(cache.policy().evict_companion(), kNoSlot);
  }

  static void expect_copes(const PolicyFactory& make, std::size_t capacity, Disturbances chances,
                           int steps = 1500) {
    SCOPED_TRACE("capacity " + std::to_string(capacity));
    CheckedCache cache(make, capacity);
    exercise(cache, steps, chances);
    expect_drains(cache);
  }

  static std::vector<BlockId> victims_with_slots_from(unsigned slot_seed) {
    CheckedCache cache(factory(), 40, slot_seed);
    exercise(cache, 2000, kAllDisturbances);
    cache.drain();
    return cache.victims();
  }
};

TEST_P(Conformance, EvictsOnlyResidentsAndEachOnce) {
  for (const std::size_t capacity : {7, 150}) expect_copes(factory(), capacity, {});
}

TEST_P(Conformance, WorksAtCapacitiesOneTwoAndThree) {
  for (const std::size_t capacity : {1, 2, 3}) {
    expect_copes(factory(), capacity, {}, 300);
    expect_copes(factory(), capacity, kAllDisturbances, 700);
  }
}

TEST_P(Conformance, NeverEvictsARemovedBlock) { expect_copes(factory(), 20, {.removals = 500}); }

TEST_P(Conformance, CopesWithCleaningOfCleanAndDirtyBlocks) {
  expect_copes(factory(), 20, {.cleans = 700});
}

TEST_P(Conformance, GrowsAndShrinksUnderLoad) { expect_copes(factory(), 30, {.resizes = 30}); }

TEST_P(Conformance, EvictsWithoutAMiss) { expect_copes(factory(), 20, {.early_evictions = 400}); }

TEST_P(Conformance, FillsTheRoomThatGrowingAdds) {
  CheckedCache cache(factory(), 10);
  exercise(cache, 300, {});
  cache.resize(200);
  const std::size_t victims_before = cache.victims().size();
  for (BlockId block = 5000; cache.size() < 200; ++block) cache.access(block, Op::Read);
  EXPECT_EQ(cache.victims().size(), victims_before);
  expect_drains(cache);
}

TEST_P(Conformance, RemovalLeavesNoGhost) {
  CheckedCache cache(factory(), 20);
  for (BlockId block = 0; block < 200; ++block) {
    cache.access(block, Op::Write);
    if (block >= 10) cache.remove(block - 10);
  }
  EXPECT_EQ(cache.policy().state()["ghosts"], 0);
}

TEST_P(Conformance, TakesOverAFullCacheAndHandsItOn) {
  CheckedCache cache(factory_for("lru"), 50);
  exercise(cache, 500, {});
  ASSERT_EQ(cache.size(), 50);
  for (const PolicyFactory& successor : {factory(), factory(), factory_for("arc")}) {
    cache.hand_over(successor);
    exercise(cache, 500, {});
  }
  expect_drains(cache);
}

TEST_P(Conformance, SurvivesCallsThatStrayFromTheUsualOrder) {
  CheckedCache cache(factory(), 12);
  RandomBlocks blocks(12, 3);
  for (int round = 0; round < 400; ++round) {
    cache.access(blocks.next(), Op::Read);
    if (const BlockId abandoned = blocks.next(); !cache.contains(abandoned))
      cache.policy().on_miss(abandoned, Op::Read);
    if (const BlockId unannounced = blocks.next(); !cache.contains(unannounced))
      cache.insert(unannounced, Op::Write);
    if (round % 5 == 0) cache.evict(/*with_companions=*/false);
  }
  expect_drains(cache);
}

TEST_P(Conformance, RepeatsItsDecisionsWhateverTheSlotNumbers) {
  const std::vector<BlockId> victims = victims_with_slots_from(0);
  EXPECT_EQ(victims_with_slots_from(0), victims);
  EXPECT_EQ(victims_with_slots_from(7), victims);
}

TEST_P(Conformance, BoundsItsGhostsEvenBelowCapacity) {
  const PolicySpec spec = make_simulated_policy_spec(GetParam());
  PolicyParams params = (is_auto(spec) ? Auto::candidates().front() : spec).params;
  const double ghosts_per_block = std::max(1.0, params["ghost"]);
  CheckedCache cache(factory(), 40);
  const auto expect_bounded = [&] {
    const double limit = ghosts_per_block * static_cast<double>(cache.capacity()) + 1;
    EXPECT_LE(cache.policy().state()["ghosts"], limit);
  };
  for (const std::size_t capacity : {40, 5, 60, 1}) {
    cache.resize(capacity);
    expect_bounded();
    exercise(cache, 600, {});
    expect_bounded();
    cache.drain();
    expect_bounded();
  }
}

TEST_P(Conformance, AllocatesNothingOnHitsOrMisses) {
  CheckedCache cache(factory(), 30);
  const std::size_t before = allocations_so_far();
  exercise(cache, 1500, {.cleans = 100, .removals = 40, .early_evictions = 40});
  ASSERT_GT(allocations_so_far(), before) << "the model allocates, so the counter must move";
  EXPECT_EQ(cache.policy_allocations(), 0);
}

TEST_P(Conformance, WorksAtEveryCornerOfItsParameterRanges) {
  const std::vector<ParamDescription>& params = describe_policy(GetParam()).params;
  for (unsigned corner = 0; corner < 1U << params.size(); ++corner) {
    PolicyParams values;
    for (std::size_t i = 0; i < params.size(); ++i)
      values[params[i].name] = (corner >> i & 1) != 0 ? params[i].max : params[i].min;
    for (const auto& param : params) {
      if (!param.not_above.empty())
        values[param.name] = std::min(values[param.name], values[param.not_above]);
    }
    SCOPED_TRACE(testing::PrintToString(values));
    for (const std::size_t capacity : {1, 2, 25})
      expect_copes(factory_for(GetParam(), values), capacity, kAllDisturbances, 400);
  }
}

TEST_P(Conformance, ReportsOnlyFiniteState) {
  for (const std::size_t capacity : {1, 25}) {
    CheckedCache cache(factory(), capacity);
    exercise(cache, 500, kAllDisturbances);
    const PolicyState state = cache.policy().state();
    EXPECT_TRUE(std::ranges::all_of(state, [](auto& one) { return std::isfinite(one.second); }))
        << testing::PrintToString(state);
  }
}

INSTANTIATE_TEST_SUITE_P(EveryPolicy, Conformance, testing::ValuesIn(registered_names()),
                         [](const auto& test) { return fold_name(test.param); });

}  // namespace
}  // namespace blkcache
