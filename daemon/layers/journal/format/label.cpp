#include "daemon/layers/journal/format/label.hpp"

#include <xxhash.h>

#include <algorithm>
#include <cassert>

#include "daemon/layers/journal/format/fields.hpp"

namespace blkcache::journal {
namespace {

constexpr std::array<char, 24> kLabelMagic{"blkcache journal\n"};

// Every version keeps the first four fields, so that a later one can be told from damage.
struct LabelFields {
  std::array<char, 24> magic;
  Little64 checksum;  // of all that follows it, up to `bytes`
  Little32 version;
  Little32 bytes;
  Little64 counter;
  Little64 generation;
  Little64 ring_bytes;
  Little64 tail;
  Little64 store_bytes;
  Little32 in_use;
  Little16 name_bytes;
  Little16 witnesses;
};
constexpr std::size_t kLabelChecksumEnd = 32;
static_assert(sizeof(LabelFields) == 88);
static_assert(sizeof(LabelFields) + Label::kMaxNameBytes +
                  Label::kMaxWitnesses * Witness::kEncodedBytes <=
              kLabelBytes);

std::uint64_t label_checksum(std::span<const std::byte> bytes) {
  return XXH3_64bits(&bytes[kLabelChecksumEnd], bytes.size() - kLabelChecksumEnd);
}

std::size_t label_bytes(std::size_t name_bytes, std::size_t witnesses) {
  return sizeof(LabelFields) + name_bytes + witnesses * Witness::kEncodedBytes;
}

}  // namespace

const std::string& banner() {
  static const std::string text = [] {
    constexpr std::string_view kLine =
        "blkcache journal. May hold the only copy of data; do not wipe.\n";
    std::string lines;
    while (lines.size() < kBannerBytes) lines += kLine;
    return lines.substr(0, kBannerBytes);
  }();
  return text;
}

std::string blank_header() {
  std::string copy(kLabelBytes, '\0');
  encode_label({.counter = 1, .ring_bytes = kUnitBytes}, std::as_writable_bytes(std::span(copy)));
  return banner() + copy + copy;
}

std::size_t encode_label(const Label& label, std::span<std::byte> out) {
  assert(out.size() == kLabelBytes && label.witnesses.size() <= Label::kMaxWitnesses);
  const std::string name = label.store_name.substr(0, Label::kMaxNameBytes);
  const std::size_t bytes = label_bytes(name.size(), label.witnesses.size());
  LabelFields fields{.magic = kLabelMagic,
                     .checksum = 0,
                     .version = kFormatVersion,
                     .bytes = static_cast<std::uint32_t>(bytes),
                     .counter = label.counter,
                     .generation = label.generation,
                     .ring_bytes = label.ring_bytes,
                     .tail = label.tail,
                     .store_bytes = label.store_bytes,
                     .in_use = label.in_use ? 1U : 0U,
                     .name_bytes = static_cast<std::uint16_t>(name.size()),
                     .witnesses = static_cast<std::uint16_t>(label.witnesses.size())};
  std::ranges::fill(out, std::byte{0});
  store_fields(out.data(), fields);
  std::byte* place = std::ranges::copy(std::as_bytes(std::span(name)), &out[sizeof(fields)]).out;
  for (const Witness& witness : label.witnesses) {
    witness.encode(place);
    place += Witness::kEncodedBytes;
  }
  fields.checksum = label_checksum(out.first(bytes));
  store_fields(out.data(), fields);
  return static_cast<std::size_t>(whole_units(bytes));
}

LabelFinding decode_label(std::span<const std::byte> in, Label& label) {
  assert(in.size() == kLabelBytes);
  const auto fields = load_fields<LabelFields>(in.data());
  if (fields.magic != kLabelMagic) return LabelFinding::Foreign;
  if (fields.bytes < sizeof(fields) || fields.bytes > kLabelBytes ||
      fields.checksum != label_checksum(in.first(fields.bytes))) {
    return LabelFinding::Damaged;
  }
  if (fields.version != kFormatVersion) return LabelFinding::UnknownVersion;
  if (fields.bytes != label_bytes(fields.name_bytes, fields.witnesses) || fields.ring_bytes == 0 ||
      (fields.ring_bytes | fields.tail) % kUnitBytes != 0 ||
      (fields.ring_bytes | fields.tail | fields.counter) >= kNumberLimit) {
    return LabelFinding::Damaged;
  }

  const std::byte* place = &in[sizeof(fields)];
  Label found{.counter = fields.counter,
              .generation = fields.generation,
              .in_use = fields.in_use != 0,
              .ring_bytes = fields.ring_bytes,
              .tail = fields.tail,
              .store_bytes = fields.store_bytes,
              .store_name = {reinterpret_cast<const char*>(place), fields.name_bytes},
              .witnesses = std::vector<Witness>(fields.witnesses)};
  place += fields.name_bytes;
  for (Witness& witness : found.witnesses) {
    if (!witness.decode(place)) return LabelFinding::Damaged;
    place += Witness::kEncodedBytes;
  }
  label = std::move(found);
  return LabelFinding::Sound;
}

}  // namespace blkcache::journal
