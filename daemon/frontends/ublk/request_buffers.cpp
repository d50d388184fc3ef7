#include "daemon/frontends/ublk/request_buffers.hpp"

#include <bit>
#include <cassert>
#include <utility>

namespace blkcache::ublk {

std::byte* RequestBuffers::of(std::uint16_t tag) const {
  if (loans_[tag] == 0) return own_.data() + tag * kOwnBytes;
  return chunks_.data() + std::countr_zero(loans_[tag]) * kChunkBytes;
}

// The lowest that fit, which are the likeliest to be in the processor's cache.
bool RequestBuffers::try_enlarge(std::uint16_t tag, std::size_t bytes) {
  assert(bytes <= kMaxRequestBytes && loans_[tag] == 0);
  const std::size_t count = (bytes + kChunkBytes - 1) / kChunkBytes;
  for (std::size_t first = 0; first + count <= kChunks; ++first) {
    const ChunkSet wanted = ((ChunkSet{1} << count) - 1) << first;
    if ((lent_ & wanted) != 0) continue;
    lent_ |= wanted;
    loans_[tag] = wanted;
    return true;
  }
  return false;
}

void RequestBuffers::give_back(std::uint16_t tag) { lent_ &= ~std::exchange(loans_[tag], 0); }

}  // namespace blkcache::ublk
