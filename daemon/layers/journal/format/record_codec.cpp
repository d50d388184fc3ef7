#include "daemon/layers/journal/format/record_codec.hpp"

#include <zstd.h>

#include <algorithm>
#include <new>

namespace blkcache::journal {

RecordCodec::RecordCodec()
    : compressor_(ZSTD_createCCtx(), ZSTD_freeCCtx), expander_(ZSTD_createDCtx(), ZSTD_freeDCtx) {
  if (!compressor_ || !expander_) throw std::bad_alloc();
}

Record RecordCodec::pack(std::uint64_t offset, std::span<const std::byte> data, std::byte* out) {
  constexpr int kFastestLevel = 1;
  std::size_t bytes = ZSTD_compressCCtx(compressor_.get(), out, data.size() - 1, data.data(),
                                        data.size(), kFastestLevel);
  const bool is_compressed = ZSTD_isError(bytes) == 0;
  if (!is_compressed) bytes = std::ranges::copy(data, out).out - out;
  return {RecordKind::Data, is_compressed, offset, data.size(), {out, bytes}};
}

std::span<const std::byte> RecordCodec::unpack(const Record& record) {
  if (!record.is_compressed) return record.payload;
  const auto length = static_cast<std::size_t>(record.length);  // checked when it was decoded
  expanded_.resize(std::max(expanded_.size(), length));
  const std::size_t bytes = ZSTD_decompressDCtx(expander_.get(), expanded_.data(), length,
                                                record.payload.data(), record.payload.size());
  return std::span(expanded_).first(bytes == length ? bytes : 0);
}

}  // namespace blkcache::journal
