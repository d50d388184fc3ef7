#include "policies/handover.hpp"

#include <gtest/gtest.h>

#include <map>

#include "checked_cache.hpp"
#include "policies/auto.hpp"
#include "policies/cache_model.hpp"

namespace blkcache {
namespace {

// Hands over from one policy to another, one block after each call that it passes on.
class SlowSwitch final : public Policy {
 public:
  SlowSwitch(const PolicySpec& from, const PolicySpec& to, PolicySize size)
      : policy_(make_policy(from, size)),
        next_(std::make_unique<Handover>(make_policy(to, size), size.slots)) {}

  void begin(std::size_t residents) {
    handover_ = next_.get();
    next_->begin(std::move(policy_), residents);
    policy_ = std::move(next_);
  }
  bool is_done() const { return !next_ && handover_ == nullptr; }
  void step() {
    const auto describe = [&](Slot slot) { return Resident{blocks_.at(slot), false, Warmth(1)}; };
    if (handover_ == nullptr || !handover_->move_some(1, describe)) return;
    policy_ = std::exchange(handover_, nullptr)->finish();
  }

  bool admits(BlockId block) const override { return policy_->admits(block); }
  void on_miss(BlockId block, Op op) override { policy_->on_miss(block, op); }
  Slot evict() override { return policy_->evict(); }
  Slot evict_companion() override { return policy_->evict_companion(); }
  void on_insert(Slot slot, BlockId block, Op op) override {
    policy_->on_insert(slot, blocks_[slot] = block, op);
  }
  void on_hit(Slot slot, Op op) override { policy_->on_hit(slot, op); }
  void on_clean(Slot slot) override { policy_->on_clean(slot); }
  void on_remove(Slot slot) override { policy_->on_remove(slot); }
  void resize(PolicySize size) override { policy_->resize(size); }

 private:
  std::unique_ptr<Policy> policy_;
  std::unique_ptr<Handover> next_;
  Handover* handover_ = nullptr;
  std::map<Slot, BlockId> blocks_;
};

TEST(Handover, LosesNoBlockThoughTheCacheWorksOnBetweenItsSteps) {
  std::vector<PolicySpec> specs;
  for (const PolicyDescription& policy : policy_descriptions()) {
    if (!policy.simulator_only) specs.push_back(make_policy_spec(policy.name));
  }
  for (std::size_t i = 0; i < specs.size(); ++i) {
    const PolicySpec& to = specs[(i + 1) % specs.size()];
    SCOPED_TRACE(specs[i].name + " to " + to.name);
    CheckedCache cache(
        [&](PolicySize size) { return std::make_unique<SlowSwitch>(specs[i], to, size); }, 30);
    auto& policy = dynamic_cast<SlowSwitch&>(cache.policy());
    exercise(cache, 300, {});
    policy.begin(cache.size());
    for (unsigned seed = 0; !policy.is_done(); ++seed) {
      exercise(cache, 4, kAllDisturbances, seed);
      policy.step();
    }
    const std::size_t expected = cache.victims().size() + cache.size();
    cache.drain();
    EXPECT_EQ(cache.victims().size(), expected);
  }
}

TEST(Handover, EndsThoughEveryBlockIsHitBetweenItsSteps) {
  constexpr Slot kBlocks = 10;
  auto clock = make_policy(make_policy_spec("clock"), {kBlocks, kBlocks});
  for (Slot slot = 0; slot < kBlocks; ++slot) clock->on_insert(slot, slot, Op::Read);
  Handover handover(make_policy(make_policy_spec("lru"), {kBlocks, kBlocks}), kBlocks);
  handover.begin(std::move(clock), kBlocks);
  bool is_done = false;
  for (Slot step = 0; step < 3 * kBlocks && !is_done; ++step) {
    for (Slot slot = 0; slot < kBlocks; ++slot) handover.on_hit(slot, Op::Read);
    is_done = handover.move_some(1, [](Slot slot) { return Resident{slot, false, Warmth()}; });
  }
  EXPECT_TRUE(is_done);
}

TEST(Handover, ClocksThatSkipAheadEvictAsIfTheirHandWentStepByStep) {
  constexpr Slot kBlocks = 50;
  for (const PolicySpec& spec : {make_policy_spec("gclock", {{"k", 20}}),
                                 make_policy_spec("spatialclock"), make_policy_spec("ml-clock")}) {
    const auto skipping = make_policy(spec, {kBlocks, kBlocks});
    const auto stepping = make_policy(spec, {kBlocks, kBlocks});
    for (Policy* policy : {skipping.get(), stepping.get()}) {
      for (Slot slot = 0; slot < kBlocks; ++slot) {
        const Op op = slot % 5 == 0 ? Op::Read : Op::Write;
        policy->on_insert(slot, slot * 37 % 101, op);
        for (Slot hits = 0; hits < 6 + slot * 7 % 11; ++hits) policy->on_hit(slot, op);
      }
    }
    for (Slot left = kBlocks; left > 0; --left) {
      while (stepping->advance_hand()) {
      }
      ASSERT_EQ(skipping->evict(), stepping->evict()) << spec.name;
    }
  }
}

TEST(Handover, EveryCandidateOfAutoShieldsTheHotBlocksThatItTakesOverFromAScan) {
  constexpr BlockId kHot = 20;
  for (const PolicySpec& successor : Auto::candidates()) {
    CacheModel cache(make_policy_spec("lru"), 100);
    for (BlockId block = 1000; block < 1080; ++block) cache.access(block, Op::Read);
    for (BlockId i = 0; i < 3 * kHot; ++i) cache.access(i % kHot, Op::Read);
    cache.switch_policy(successor);
    for (BlockId block = 2000; block < 2100; ++block) cache.access(block, Op::Read);
    BlockId kept = 0;
    for (BlockId block = 0; block < kHot; ++block) kept += cache.contains(block) ? 1 : 0;
    EXPECT_GE(kept, kHot * 3 / 4) << successor.name;
  }
}

}  // namespace
}  // namespace blkcache
