#include <gtest/gtest.h>

#include <utility>

#include "config/device_model.hpp"
#include "tools/lab/probe/survey.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kMiB = 1 << 20;

struct ModelledCard final : Subject {
  Pass run(IoKind kind, std::span<const std::uint64_t> offsets, double seconds) override {
    Pass pass;
    for (const std::uint64_t offset : offsets) {
      if (pass.offsets.size() >= 8 && pass.seconds >= seconds) break;
      const bool moved = std::exchange(position, offset / erase_block) != offset / erase_block;
      const double move_seconds = kind == IoKind::Write ? switch_seconds : seek_seconds;
      pass.seconds += 0.003 + (moved ? move_seconds : 0);
      pass.offsets.push_back(offset);
    }
    return pass;
  }

  std::uint64_t erase_block = 4 * kMiB;
  double switch_seconds = 0.1;
  double seek_seconds = 0;
  std::uint64_t position = 0;
};

TEST(Probe, FindsTheEraseBlock) {
  for (const std::uint64_t erase_block : {kMiB / 2, 4 * kMiB, 16 * kMiB}) {
    ModelledCard card;
    card.erase_block = erase_block;
    EXPECT_EQ(survey(card, 8192 * kMiB, 5).erase_block_bytes, erase_block);
  }
}

TEST(Probe, NamesNoEraseBlockThatTheTimingsDoNotShow) {
  ModelledCard ssd;
  ssd.switch_seconds = 0.001;
  ModelledCard disk;
  disk.seek_seconds = 0.1;
  ModelledCard beyond_reach;
  beyond_reach.erase_block = 256 * kMiB;
  for (ModelledCard* device : {&ssd, &disk, &beyond_reach}) {
    const Survey result = survey(*device, 1024 * kMiB, 5);
    EXPECT_EQ(result.erase_block_bytes, std::nullopt);
    EXPECT_NE(result.no_erase_block_because, "");
  }
}

TEST(DeviceModel, PresetGivesBackThePapersRates) {
  const DeviceModel card = DeviceModel::load("microSD");
  constexpr std::uint64_t kRequests = 32768;
  EXPECT_NEAR(4 * kRequests / card.write_seconds(kRequests, 256), 545.2, 0.01);
  EXPECT_NEAR(4 * kRequests / card.write_seconds(kRequests, kRequests - 128), 8.3, 0.01);
  EXPECT_NEAR(4 * kRequests / card.read_seconds(kRequests, kRequests), 4836.6, 0.01);
}

}  // namespace
}  // namespace blkcache
