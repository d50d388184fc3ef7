#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory_resource>
#include <utility>
#include <vector>

#include "daemon/async/executor.hpp"
#include "daemon/async/mutex.hpp"

namespace blkcache {

// Gives coroutines on any thread sole use of ranges. Overlapping claims are granted in order of
// arrival.
//
// A claim waits only for the latest earlier claim on each of its addresses, which has waited for
// the one before. So it never looks at claims that it does not overlap. Regions of addresses are
// dealt out to lanes with a lock each, and a claim is entered in the lanes of all its regions.
class RangeLock {
  struct Claim {
    std::uint64_t first;
    std::uint64_t end;
    std::uint64_t ticket = 0;
  };

 public:
  // Unlocks when destroyed.
  class Guard {
   public:
    Guard(Guard&& other) noexcept
        : owner_(std::exchange(other.owner_, nullptr)), claim_(other.claim_) {}
    ~Guard() {
      if (owner_ != nullptr) owner_->unlock(claim_);
    }

   private:
    friend RangeLock;
    Guard(RangeLock& owner, const Claim& claim) : owner_(&owner), claim_(claim) {}

    RangeLock* owner_;
    Claim claim_;
  };

  // Most claims should fit in a region of 2^`region_bits` addresses. The default suits one thread.
  explicit RangeLock(int region_bits = 63) : region_bits_(region_bits) {}

  // Await this for a Guard over [first, end).
  auto lock(Executor& executor, std::uint64_t first, std::uint64_t end) {
    struct Awaiter : std::suspend_always {
      RangeLock& owner;
      Applicant applicant;

      bool await_suspend(std::coroutine_handle<> self) {
        applicant.waiter.coroutine = self;
        return owner.enqueue(applicant, owner.lanes_of(applicant.claim));
      }
      Guard await_resume() const { return {owner, applicant.claim}; }
    };
    return Awaiter{{}, *this, {.claim = {first, end}, .waiter = {&executor}}};
  }

 private:
  using LaneSet = std::uint32_t;  // a bit for each
  static constexpr unsigned kLanes = 32;

  struct Applicant {
    Claim claim;
    Waiter waiter;
    std::atomic<std::uint64_t> blockers = 0;
  };

  struct alignas(64) Lane {
    struct Piece {
      std::uint64_t end;
      std::uint64_t ticket;
    };
    using Pieces = std::pmr::map<std::uint64_t, Piece>;  // by first address; none overlap

    // Returns whether an earlier claim is in the way.
    bool add(Applicant& applicant) REQUIRES(mutex);
    void remove(const Claim& claim) REQUIRES(mutex);

    Mutex mutex;
    std::uint64_t tickets GUARDED_BY(mutex) = 0;
    std::pmr::unsynchronized_pool_resource nodes;
    Pieces latest GUARDED_BY(mutex){&nodes};
    std::multimap<std::uint64_t, Applicant*> followers GUARDED_BY(mutex);  // by ticket awaited
  };

  LaneSet lanes_of(const Claim& claim) const;
  // Returns whether it has to wait.
  bool enqueue(Applicant& applicant, LaneSet lanes);
  void unlock(const Claim& claim);

  const int region_bits_;
  std::vector<Lane> lanes_ = std::vector<Lane>(kLanes);
};

}  // namespace blkcache
