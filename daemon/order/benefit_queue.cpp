#include "daemon/order/benefit_queue.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <cmath>

namespace blkcache {
namespace {

// These were fitted to traces; docs/performance.md names them.
constexpr float kPowerOfIdleTime = 0.4F;
// The rest is for blocks that the policy will give up later.
constexpr float kShareOfRoomNow = 0.8F;
constexpr float kChanceOfRewrite = 0.125F;
// In switches. It keeps a stream in the open erase block from being written a block at a time.
constexpr float kCostOfOneMoreWrite = 1.0F / 64;

// Four classes to an octave: the exponent of the float, and two bits after it.
std::uint32_t class_of(float weight) { return std::bit_cast<std::uint32_t>(weight) >> 21; }

}  // namespace

void BenefitQueue::reset(double block_cost) {
  block_cost_ = static_cast<float>(block_cost);
  places_.clear();
  entries_.clear();
}

float BenefitQueue::weight(const Contents& contents, float switches) const {
  const float room = kShareOfRoomNow * static_cast<float>(contents.held) +
                     (1 - kShareOfRoomNow) * static_cast<float>(contents.dirty);
  return room /
         (switches + kChanceOfRewrite * block_cost_ * static_cast<float>(contents.rewritten));
}

float BenefitQueue::benefit(const Entry& entry, float switches) {
  const auto idle_time = static_cast<float>(now() - last_write(entry.place) + 1);
  return weight(entry.contents, switches) * std::pow(idle_time, kPowerOfIdleTime);
}

std::uint64_t BenefitQueue::last_write(const Place& place) {
  const std::uint32_t since = static_cast<std::uint32_t>(now()) -
                              last_write_of(place.erase_block).load(std::memory_order_relaxed);
  return now() - std::min<std::uint64_t>(since, now() - place.last_write);
}

void BenefitQueue::move(Entry& entry, const Place& place) {
  places_.erase(entry.place);
  places_.insert(entry.place = place);
}

void BenefitQueue::change(EraseBlock erase_block, Contents by) {
  Entry& entry =
      entries_.try_emplace(erase_block, Entry{.place = {0, now(), erase_block}}).first->second;
  Contents& contents = entry.contents;
  contents = {contents.dirty + by.dirty, contents.held + by.held,
              contents.rewritten + by.rewritten};
  assert(std::min(contents.held, contents.rewritten) >= 0);
  assert(std::max(contents.held, contents.rewritten) <= contents.dirty);
  if (contents.dirty == 0) {
    places_.erase(entry.place);
    entries_.erase(erase_block);
  } else if (const std::uint32_t weight_class = class_of(weight(contents, 1));
             weight_class != entry.place.weight_class) {
    move(entry, {weight_class, last_write(entry.place), erase_block});
  }
}

std::optional<BenefitQueue::EraseBlock> BenefitQueue::best(std::optional<EraseBlock> open) {
  std::optional<EraseBlock> chosen;
  float most = 0;
  const auto consider = [&](const Entry& entry, float switches) {
    const float worth = benefit(entry, switches);
    if (worth <= most) return;
    most = worth;
    chosen = entry.place.erase_block;
  };
  if (open && entries_.contains(*open)) consider(entries_.at(*open), kCostOfOneMoreWrite);
  for (auto first = places_.begin(); first != places_.end();) {
    const Place place = *first;
    Entry& entry = entries_.at(place.erase_block);
    const std::uint64_t written = last_write(place);
    const bool is_current = written == place.last_write;
    if (is_current) {
      consider(entry, 1);
    } else {
      move(entry, {place.weight_class, written, place.erase_block});
    }
    first = places_.lower_bound({place.weight_class + (is_current ? 1 : 0)});
  }
  return chosen;
}

}  // namespace blkcache
