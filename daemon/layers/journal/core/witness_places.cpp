#include "daemon/layers/journal/core/witness_places.hpp"

#include <array>

#include "daemon/contents/bytes.hpp"

namespace blkcache::journal {
namespace {

constexpr std::size_t kMaxVolumes = 16;
constexpr std::uint64_t kSpreadPlaces = 8;
constexpr std::array<std::size_t, 2> kSectorSizes{512, 4096};
constexpr std::array<std::uint64_t, 8> kPlacesInVolume{
    0,         // XFS, FAT, NTFS
    1 << 10,   // ext4
    4 << 10,   // LVM's and RAID's own records
    64 << 10,  // btrfs
    1 << 20,   // the first volume in LVM or RAID
    2 << 20,   // F2FS's checkpoints, and the inside of LUKS 1
    4 << 20,   //
    16 << 20,  // the inside of LUKS 2
};

// Under both sizes of sector, since a place too many costs little.
std::vector<std::uint64_t> volume_starts(const DiskBytes& head) {
  constexpr std::size_t kGptEntryBytes = 128;
  constexpr std::uint64_t kProtectsGpt = 0xee;
  std::vector<std::uint64_t> starts{0};
  const auto add = [&](std::uint64_t sector, std::uint64_t unit) {
    if (sector != 0 && starts.size() < kMaxVolumes) starts.push_back(sector * unit);
  };
  for (const std::size_t unit : kSectorSizes) {
    for (std::size_t at = 446; at < 510 && head.has(510, "\x55\xaa"); at += 16) {
      if (head.byte(at + 4) != kProtectsGpt) add(head.little_endian(at + 8, 4), unit);
    }
    if (!head.has(unit, "EFI PART")) continue;
    for (std::size_t at = 2 * unit; at < head.text.size(); at += kGptEntryBytes) {
      add(head.little_endian(at + 32, 6), unit);
    }
  }
  return starts;
}

}  // namespace

std::vector<std::uint64_t> witness_places(std::span<const std::byte> head,
                                          std::uint64_t store_bytes) {
  std::vector<std::uint64_t> places;
  const DiskBytes bytes{{reinterpret_cast<const char*>(head.data()), head.size()}};
  for (const std::uint64_t start : volume_starts(bytes)) {
    for (const std::uint64_t place : kPlacesInVolume) places.push_back(start + place);
  }
  for (std::uint64_t i = 1; i <= kSpreadPlaces; ++i)
    places.push_back(store_bytes / kSpreadPlaces * i - 1);
  return places;
}

}  // namespace blkcache::journal
