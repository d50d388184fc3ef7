#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory_resource>
#include <optional>
#include <set>
#include <unordered_map>

namespace blkcache {

// Erase blocks that have dirty blocks, by how much cleaning each is worth: the room that it would
// make, for what it would cost, and the more so the longer that nothing has been written to it.
//
// Idle time changes the order all the while, but not among erase blocks of about the same weight.
// So they are sorted by class of weight and then by last write, and a decision compares the first
// of each class. Time counts blocks that became dirty. Only note_write() is thread-safe.
class BenefitQueue {
 public:
  using EraseBlock = std::uint64_t;

  // Counts of blocks. The last two are among the first.
  struct Contents {
    std::int32_t dirty = 0;
    std::int32_t held = 0;       // given up by the policy, so that cleaning frees their frames
    std::int32_t rewritten = 0;  // written more than once, and so likely to be dirtied again
  };

  // Forgets all. `block_cost` is that of writing one block, in erase-block switches.
  void reset(double block_cost);

  void change(EraseBlock erase_block, Contents by);
  void advance_time() { now_.store(now() + 1, std::memory_order_relaxed); }
  void note_write(EraseBlock erase_block) {
    last_write_of(erase_block).store(static_cast<std::uint32_t>(now()), std::memory_order_relaxed);
  }

  // `open` is the one that the device wrote last, which costs no switch. None if nothing is dirty.
  std::optional<EraseBlock> best(std::optional<EraseBlock> open);

 private:
  struct Place {
    std::uint32_t weight_class = 0;
    std::uint64_t last_write = 0;  // may be behind; best() catches up
    EraseBlock erase_block = 0;

    auto operator<=>(const Place&) const = default;
  };
  struct Entry {
    Contents contents;
    Place place;
  };

  std::uint64_t now() const { return now_.load(std::memory_order_relaxed); }
  std::atomic<std::uint32_t>& last_write_of(EraseBlock erase_block) {
    // The second term keeps the volumes of a trace apart.
    return last_writes_[static_cast<std::uint16_t>(erase_block + (erase_block >> 16) * 40'503)];
  }
  std::uint64_t last_write(const Place& place);
  float weight(const Contents& contents, float switches) const;
  float benefit(const Entry& entry, float switches);
  void move(Entry& entry, const Place& place);

  float block_cost_ = 0;
  std::pmr::unsynchronized_pool_resource nodes_;
  std::pmr::unordered_map<EraseBlock, Entry> entries_{&nodes_};
  std::pmr::set<Place> places_{&nodes_};
  std::atomic<std::uint64_t> now_ = 0;
  // Erase blocks far apart may share an entry, which costs no more than a poor choice.
  std::array<std::atomic<std::uint32_t>, 1 << 16> last_writes_{};
};

}  // namespace blkcache
