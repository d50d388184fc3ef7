#include "daemon/contents/volume.hpp"

#include <algorithm>
#include <bit>
#include <charconv>
#include <vector>

#include "backends/to_size.hpp"

namespace blkcache {
namespace {

constexpr std::uint64_t kSmallest = 512;
constexpr std::uint64_t kLargest = 4096;
constexpr std::size_t kHeadBytes = 132 << 10;  // reaches every header below

// The numbers that follow each `label` in `text`.
std::vector<std::uint64_t> numbers_after(std::string_view label, std::string_view text) {
  std::vector<std::uint64_t> numbers;
  for (auto at = text.find(label); at != text.npos; at = text.find(label, at + 1)) {
    const std::string_view rest = text.substr(at + label.size());
    std::uint64_t number = 0;
    if (std::from_chars(rest.begin(), rest.end(), number).ec == std::errc()) {
      numbers.push_back(number);
    }
  }
  return numbers;
}

std::optional<Volume> as_ext(const DiskBytes& head) {
  constexpr std::size_t kSuper = 1024;
  const std::uint64_t shift = head.little_endian(kSuper + 24, 4);
  const bool is_backup = head.little_endian(kSuper + 90, 2) != 0;
  if (!head.has(kSuper + 56, "\x53\xef") || shift > 6 || is_backup) return std::nullopt;
  const std::uint64_t block = std::uint64_t{1024} << shift;
  return Volume{"an ext2, ext3 or ext4 filesystem", block,
                block * head.little_endian(kSuper + 4, 4)};
}

std::optional<Volume> as_boot_sector(const DiskBytes& head) {
  if (head.has(3, "EXFAT   ")) {
    const std::uint64_t sector = std::uint64_t{1} << (head.byte(108) % 16);
    return Volume{"an exFAT filesystem", sector, sector * head.little_endian(72, 8)};
  }
  const std::uint64_t sector = head.little_endian(11, 2);
  if (!std::has_single_bit(sector) || sector < kSmallest || sector > kLargest) return std::nullopt;
  if (head.has(3, "NTFS    ")) {
    return Volume{"an NTFS filesystem", sector, sector * head.little_endian(40, 8)};
  }
  if (head.has(3, "-FVE-FS-")) return Volume{"a BitLocker volume", sector};
  if (!head.has(54, "FAT") && !head.has(82, "FAT")) return std::nullopt;
  return Volume{"a FAT filesystem", sector,
                sector * std::max(head.little_endian(19, 2), head.little_endian(32, 4))};
}

std::optional<Volume> as_other_filesystem(const DiskBytes& head) {
  if (head.has(0, "XFSB")) {
    return Volume{"an XFS filesystem", head.big_endian(102, 2),
                  head.big_endian(4, 4) * head.big_endian(8, 8)};
  }
  if (head.has(65536 + 64, "_BHRfS_M")) return Volume{"a btrfs filesystem", kLargest};
  if (head.has(1024, "\x10\x20\xf5\xf2")) return Volume{"an F2FS filesystem", kLargest};
  if (head.has(1024, "\xe2\xe1\xf5\xe0")) return Volume{"an EROFS filesystem", kLargest};
  if (head.has(0, "hsqs")) return Volume{"a SquashFS filesystem", kLargest};
  if (head.has(4086, "SWAPSPACE2")) return Volume{"swap space", kLargest};
  if (head.has(32769, "CD001")) return Volume{"an ISO 9660 filesystem", 2048};
  if (head.has(32769, "BEA01")) {
    const bool is_anchor = head.little_endian(256 * kSmallest, 2) == 2 &&
                           head.little_endian(256 * kSmallest + 12, 4) == 256;
    return Volume{"a UDF filesystem", is_anchor ? kSmallest : kLargest};
  }
  // Its magic number is short, so also ask for zones of one block and a state that exists.
  if ((head.has(1040, "\x7f\x13") || head.has(1040, "\x8f\x13") || head.has(1040, "\x68\x24") ||
       head.has(1040, "\x78\x24")) &&
      head.little_endian(1034, 2) == 0 && head.little_endian(1042, 2) < 4) {
    return Volume{"a Minix filesystem", 1024};
  }
  return std::nullopt;
}

std::optional<Volume> as_closed_container(const DiskBytes& head) {
  if (head.has(0, "LUKS\xba\xbe")) {
    const auto sectors = numbers_after("\"sector_size\":", head.text);  // LUKS1 has none
    return Volume{"a LUKS volume", sectors.empty() ? kSmallest : sectors.front()};
  }
  constexpr std::string_view kRaidMagic = "\xfc\x4e\x2b\xa9";
  if (head.has(0, kRaidMagic) || head.has(4096, kRaidMagic)) {
    return Volume{"a RAID member", kSmallest};
  }
  if (head.has(4096 + 24, "\xc6\x85\x73\xf6\x4e\x1a\x45\xca")) {
    return Volume{"a bcache device", kSmallest * head.little_endian(4096 + 192, 2)};
  }
  if (const auto at = head.text.find("\6ashift", 16 << 10); at != std::string::npos) {
    return Volume{"a ZFS pool", std::uint64_t{1} << (head.big_endian(at + 17, 8) % 32)};
  }
  return std::nullopt;
}

std::optional<Volume> as_plain_volume(const DiskBytes& head) {
  for (const auto recognise : {as_closed_container, as_boot_sector, as_ext, as_other_filesystem}) {
    if (const auto volume = recognise(head)) return volume;
  }
  return std::nullopt;
}

// LVM counts in bytes, so what matters is what its logical volumes hold. Their places are in its
// current metadata, which is text in a ring that starts with a header at 4 KiB.
std::uint64_t max_sector_in_lvm(const ReadDisk& read, std::uint64_t offset, const DiskBytes& head) {
  constexpr std::size_t kRing = 4096;
  constexpr std::size_t kMaxTextBytes = 1 << 20;
  constexpr std::size_t kMaxSegments = 256;
  const std::uint64_t start = head.little_endian(kRing + 40, 8);
  const std::uint64_t length = head.little_endian(kRing + 48, 8);
  if (!head.has(kRing + 4, " LVM2 x[") || length > kMaxTextBytes ||
      start + length > head.little_endian(kRing + 32, 8)) {
    return kSmallest;
  }
  const std::string text = read(offset + kRing + start, to_size(length)).text;
  const auto segments = numbers_after("\"pv0\", ", text);
  if (text.find("segment1") == text.npos) return kLargest;
  const auto first_extent = numbers_after("pe_start = ", text);
  const auto extent_size = numbers_after("extent_size = ", text);
  // Other disks and thin pools hide where a volume starts.
  if (first_extent.size() != 1 || extent_size.empty() || segments.size() > kMaxSegments ||
      text.find("-pool\"") != text.npos) {
    return kSmallest;
  }
  std::uint64_t max_sector = kLargest;
  for (const std::uint64_t extent : segments) {
    const DiskBytes inner =
        read(offset + (first_extent[0] + extent * extent_size[0]) * kSmallest, kHeadBytes);
    if (const auto volume = as_plain_volume(inner)) {
      max_sector = std::min(max_sector, volume->max_sector_bytes);
    } else if (inner.has(510, "\x55\xaa") && !inner.has(kLargest, "EFI PART")) {
      max_sector = kSmallest;  // a guest's partition table
    }
  }
  return max_sector;
}

}  // namespace

std::optional<Volume> volume_at(const ReadDisk& read, std::uint64_t offset) {
  const DiskBytes head = read(offset, kHeadBytes);
  for (std::size_t label = 0; label < 4 * kSmallest; label += kSmallest) {
    if (!head.has(label, "LABELONE") || !head.has(label + 24, "LVM2")) continue;
    return Volume{"an LVM volume", max_sector_in_lvm(read, offset, head),
                  head.little_endian(label + 64, 8)};
  }
  return as_plain_volume(head);
}

}  // namespace blkcache
