#include "daemon/layers/journal/core/ring.hpp"

#include <algorithm>
#include <array>
#include <cassert>
#include <cstring>

#include "backends/to_size.hpp"

namespace blkcache::journal {

Task<Ring::LabelReading> Ring::read_label() {
  const Buffer buffer = thread().buffers.try_take(kLabelBytes);
  if (!buffer) co_return LabelReading{.error = ENOMEM};
  LabelReading reading;
  static_assert(kBannerBytes == kLabelBytes);
  reading.error = co_await device_.run(IoKind::Read, 0, kBannerBytes, buffer.data());
  has_banner_ =
      reading.error == 0 && std::memcmp(buffer.data(), banner().data(), kBannerBytes) == 0;
  if (has_banner_) reading.finding = LabelFinding::Damaged;
  std::array<Label, 2> copies;
  for (std::size_t copy = 0; copy < copies.size(); ++copy) {
    const int error =
        co_await device_.run(IoKind::Read, offset_of_label(copy), kLabelBytes, buffer.data());
    if (error != 0) {
      reading.error = error;
      continue;
    }
    const LabelFinding finding = decode_label({buffer.data(), kLabelBytes}, copies.at(copy));
    if (finding == LabelFinding::UnknownVersion) co_return LabelReading{.finding = finding};
    reading.finding = std::max(reading.finding, finding);
  }
  if (reading.finding != LabelFinding::Sound) co_return reading;
  reading.error = 0;
  weaker_copy_ = copies[0].counter > copies[1].counter ? 1 : 0;
  label_ = copies.at(1 - weaker_copy_);
  counter_ = label_.counter;
  co_return reading;
}

Task<int> Ring::write_label(Label label) {
  const Buffer buffer = thread().buffers.try_take(kLabelBytes);
  if (!buffer) co_return ENOMEM;
  label.counter = ++counter_;
  const std::size_t bytes = encode_label(label, {buffer.data(), kLabelBytes});
  for (int copies = 0; copies < 2; ++copies) {
    int error =
        co_await device_.run(IoKind::Write, offset_of_label(weaker_copy_), bytes, buffer.data());
    if (error == 0) error = co_await sync();
    if (error != 0) co_return error;
    weaker_copy_ = 1 - weaker_copy_;
  }
  label_ = std::move(label);
  co_return 0;
}

Task<int> Ring::write_banner() {
  const Buffer buffer = thread().buffers.try_take(kBannerBytes);
  if (!buffer) co_return ENOMEM;
  std::memcpy(buffer.data(), banner().data(), kBannerBytes);
  int error = co_await device_.run(IoKind::Write, 0, kBannerBytes, buffer.data());
  if (error == 0) error = co_await sync();
  has_banner_ = error == 0;
  co_return error;
}

Task<int> Ring::transfer(IoKind kind, Position position, std::span<std::byte> bytes) {
  assert((position | bytes.size()) % kUnitBytes == 0 && bytes.size() <= label_.ring_bytes);
  const std::uint64_t at = position % label_.ring_bytes;
  const std::size_t before_wrap =
      to_size(std::min<std::uint64_t>(bytes.size(), label_.ring_bytes - at));
  Medium::Group group(&thread().executor);
  device_.start(group, group.add(kind, kRingOffset + at, before_wrap, bytes.data()));
  if (before_wrap < bytes.size()) {
    device_.start(group,
                  group.add(kind, kRingOffset, bytes.size() - before_wrap, &bytes[before_wrap]));
  }
  co_return co_await group.all_done();
}

}  // namespace blkcache::journal
