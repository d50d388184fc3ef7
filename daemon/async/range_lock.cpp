#include "daemon/async/range_lock.hpp"

#include <bit>

namespace blkcache {

RangeLock::LaneSet RangeLock::lanes_of(const Claim& claim) const {
  if (claim.first >= claim.end) return 0;
  const std::uint64_t region = claim.first >> region_bits_;
  const std::uint64_t further_regions = ((claim.end - 1) >> region_bits_) - region;
  if (further_regions >= kLanes - 1) return ~LaneSet{0};
  return std::rotl((LaneSet{2} << further_regions) - 1, static_cast<int>(region % kLanes));
}

// It holds all its lanes at once, taken in ascending order. So two claims stand in the same order
// in every lane, and no blocker leaves before all have been counted.
bool RangeLock::enqueue(Applicant& applicant, LaneSet lanes) {
  if (lanes == 0) return false;
  const unsigned index = std::countr_zero(lanes);
  Lane& lane = lanes_[index];
  const Lock lock(lane.mutex);
  if (applicant.claim.ticket == 0) applicant.claim.ticket = ++lane.tickets * kLanes + index;
  const bool is_blocked = lane.add(applicant);
  return enqueue(applicant, lanes & (lanes - 1)) || is_blocked;
}

void RangeLock::unlock(const Claim& claim) {
  for (LaneSet lanes = lanes_of(claim); lanes != 0; lanes &= lanes - 1) {
    Lane& lane = lanes_[std::countr_zero(lanes)];
    const Lock lock(lane.mutex);
    lane.remove(claim);
  }
}

bool RangeLock::Lane::add(Applicant& applicant) {
  const Claim& claim = applicant.claim;
  auto piece = latest.upper_bound(claim.first);
  if (piece != latest.begin() && std::prev(piece)->second.end > claim.first) --piece;

  const bool is_blocked = piece != latest.end() && piece->first < claim.end;
  while (piece != latest.end() && piece->first < claim.end) {
    const Piece earlier = piece->second;
    followers.emplace(earlier.ticket, &applicant);
    ++applicant.blockers;
    if (piece->first < claim.first) {
      (piece++)->second.end = claim.first;
    } else {
      piece = latest.erase(piece);
    }
    if (earlier.end > claim.end) piece = latest.emplace_hint(piece, claim.end, earlier);
  }
  latest.emplace_hint(piece, claim.first, Piece{claim.end, claim.ticket});
  return is_blocked;
}

void RangeLock::Lane::remove(const Claim& claim) {
  auto piece = latest.lower_bound(claim.first);
  while (piece != latest.end() && piece->first < claim.end) {
    piece = piece->second.ticket == claim.ticket ? latest.erase(piece) : std::next(piece);
  }
  const auto [first, end] = followers.equal_range(claim.ticket);
  for (auto follower = first; follower != end; ++follower) {
    if (--follower->second->blockers == 0) follower->second->waiter.wake();
  }
  followers.erase(first, end);
}

}  // namespace blkcache
