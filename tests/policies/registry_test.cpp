#include "policies/registry.hpp"

#include <gtest/gtest.h>

#include <limits>

#include "policies/did_you_mean.hpp"

namespace blkcache {
namespace {

PolicyError refusal_of(std::string_view name, const PolicyParams& params = {}) {
  try {
    make_policy_spec(name, params);
  } catch (const PolicyError& error) {
    return error;
  }
  return PolicyError("accepted");
}

TEST(Registry, MatchesNamesInAnyCaseWithOrWithoutHyphens) {
  EXPECT_EQ(make_policy_spec("ARC").name, "arc");
  EXPECT_EQ(make_policy_spec("S3FIFO").name, "s3-fifo");
  EXPECT_EQ(make_policy_spec("Spatial-Clock").name, "spatialclock");
}

TEST(Registry, FillsInDefaultsAroundTheOverrides) {
  EXPECT_EQ(make_policy_spec("2q", {{"Kin", 0.1}}),
            (PolicySpec{"2q", {{"kin", 0.1}, {"kout", 0.5}}}));
}

TEST(Registry, SuggestsTheNearestNameOrListsThemAll) {
  EXPECT_STREQ(refusal_of("acr").what(), R"(unknown policy "acr" (did you mean "arc"?))");
  EXPECT_EQ(refusal_of("acr").parameter(), "");
  const std::string message = refusal_of("fastest").what();
  EXPECT_TRUE(message.starts_with(R"(unknown policy "fastest"; choose from auto, fifo, lru, )"))
      << message;
}

TEST(Registry, NamesAnUnknownParameterAsItWasSpelled) {
  EXPECT_STREQ(refusal_of("2q", {{"Kinn", 1}}).what(),
               R"(policy 2q has no parameter "Kinn" (did you mean "kin"?))");
  EXPECT_EQ(refusal_of("2q", {{"Kinn", 1}}).parameter(), "Kinn");
  EXPECT_STREQ(refusal_of("lru", {{"k", 1}}).what(),
               R"(policy lru has no parameter "k"; it takes none)");
}

TEST(Registry, RefusesValuesOutOfRange) {
  EXPECT_STREQ(refusal_of("2q", {{"kin", 25}}).what(),
               "kin of policy 2q must be a number from 0 to 1, not 25");
  EXPECT_STREQ(refusal_of("gclock", {{"k", 2.5}}).what(),
               "k of policy gclock must be a whole number from 1 to 255, not 2.5");
  using Limits = std::numeric_limits<double>;
  for (const double value : {-0.1, 1e300, Limits::quiet_NaN(), Limits::infinity()})
    EXPECT_EQ(refusal_of("2q", {{"kin", value}}).parameter(), "kin") << value;
}

TEST(Registry, RefusesAParameterGivenInTwoSpellings) {
  EXPECT_STREQ(refusal_of("2q", {{"kin", 0.1}, {"KIN", 0.2}}).what(),
               "kin of policy 2q is given twice; keep one");
}

TEST(Registry, BlamesTheGivenOneOfTwoConflictingParameters) {
  EXPECT_STREQ(refusal_of("larc", {{"ghost_max", 0.05}}).what(),
               "ghost_min of policy larc (0.1) must not exceed ghost_max (0.05)");
  EXPECT_EQ(refusal_of("larc", {{"ghost_max", 0.05}}).parameter(), "ghost_max");
}

TEST(Registry, OffersOptToTheSimulatorAlone) {
  EXPECT_NE(std::string(refusal_of("opt").what()).find("future"), std::string::npos);
  const PolicySpec opt = make_simulated_policy_spec("OPT");
  EXPECT_THROW(make_policy(opt, {4, 4}), PolicyError);
  EXPECT_NE(make_simulated_policy(opt, {4, 4}, std::make_shared<NextUses>()), nullptr);
}

TEST(Registry, ChecksASpecThatWasBuiltByHand) {
  EXPECT_THROW(make_policy({"rrip", {{"bits", 40}}}, {4, 4}), PolicyError);
  EXPECT_NE(make_policy({"rrip", {}}, {4, 4}), nullptr);
}

TEST(Registry, DescribesEachPolicyOnceWithDefaultsInRange) {
  for (const PolicyDescription& policy : policy_descriptions()) {
    EXPECT_EQ(&describe_policy(policy.name), &policy);
    EXPECT_NE(policy.summary, "");
    const PolicySpec defaults = make_simulated_policy_spec(policy.name);
    EXPECT_EQ(make_simulated_policy_spec(policy.name, defaults.params), defaults);
  }
}

TEST(DidYouMean, ForgivesSlipsButNotOtherWords) {
  const std::vector<std::string> known{"size", "block_size", "mode"};
  EXPECT_EQ(did_you_mean("Block-Szie", known), R"( (did you mean "block_size"?))");
  EXPECT_EQ(did_you_mean("mod", known), R"( (did you mean "mode"?))");
  EXPECT_EQ(did_you_mean("colour", known), "");
  EXPECT_EQ(did_you_mean("", known), "");
  EXPECT_EQ(did_you_mean(std::string(10'000, 'x'), known), "");
}

}  // namespace
}  // namespace blkcache
