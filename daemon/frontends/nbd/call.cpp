#include "daemon/frontends/nbd/call.hpp"

#include <array>
#include <cerrno>

#include "backends/to_size.hpp"
#include "daemon/frontends/nbd/limits.hpp"
#include "daemon/frontends/nbd/protocol.hpp"

namespace blkcache::nbd {
namespace {

// The protocol fixes its error numbers; Linux's differ between architectures.
std::uint32_t wire_error(int error) {
  switch (error) {
    case 0:
      return 0;
    case EPERM:
      return 1;
    case ENOMEM:
      return 12;
    case EINVAL:
      return 22;
    case ENOSPC:
      return 28;
    case EOPNOTSUPP:
      return 95;
    case ESHUTDOWN:
      return 108;
    default:
      return 5;
  }
}

template <typename... Fields>
std::byte* put_chunk(std::byte* out, const Call& call, std::uint16_t type, std::size_t data_bytes,
                     Fields... fields) {
  const auto length = static_cast<std::uint32_t>((sizeof(Fields) + ... + data_bytes));
  return put(out, kStructuredReplyMagic, chunk::kDoneFlag, type, call.cookie, length, fields...);
}

}  // namespace

Call decode_call(const std::byte* fields, const Agreement& agreement) {
  const auto flags = get<std::uint16_t>(fields);
  const auto type = get<std::uint16_t>(fields);
  Call call{.cookie = get<std::uint64_t>(fields)};
  Request& request = call.request;
  request.offset = get<std::uint64_t>(fields);
  request.length = get<std::uint32_t>(fields);
  request.fua = (flags & flag::kFua) != 0;
  request.keep_allocated = (flags & flag::kNoHole) != 0;
  request.only_if_fast = (flags & flag::kFastZero) != 0;
  request.one_extent = (flags & flag::kOneExtent) != 0;

  unsigned allowed_flags = flag::kFua;
  bool is_valid = true;
  switch (type) {
    case command::kRead:
      request.command = Command::Read;
      if (agreement.structured_replies) allowed_flags |= flag::kDontFragment;
      call.may_be_split = agreement.structured_replies && (flags & flag::kDontFragment) == 0;
      is_valid = request.length <= kMaxPayloadBytes;
      break;
    case command::kWrite:
      request.command = Command::Write;
      is_valid = request.length <= kMaxPayloadBytes;
      break;
    case command::kFlush:
      request.command = Command::Flush;
      break;
    case command::kTrim:
      request.command = Command::Trim;
      break;
    case command::kWriteZeroes:
      request.command = Command::Zero;
      allowed_flags |= flag::kNoHole | flag::kFastZero;
      break;
    case command::kBlockStatus:
      request.command = Command::FindHoles;
      allowed_flags |= flag::kOneExtent;
      is_valid = agreement.block_status;
      break;
    default:
      request.command = Command::Prefetch;
      is_valid = type == command::kCache;
      call.is_goodbye = type == command::kDisconnect;
  }
  if (!is_valid || (flags & ~allowed_flags) != 0) request.error = EINVAL;
  return call;
}

std::size_t encode_reply(std::byte* out, const Call& call, const Agreement& agreement) {
  const Request& request = call.request;
  const std::uint32_t error = wire_error(request.error);
  const bool returns_data =
      request.command == Command::Read || request.command == Command::FindHoles;
  if (!agreement.structured_replies || !returns_data) {
    return put(out, kSimpleReplyMagic, error, call.cookie) - out;
  }
  if (error != 0) return put_chunk(out, call, chunk::kError, 0, error, std::uint16_t{0}) - out;
  const std::uint64_t early = request.passed_on;
  if (early == request.length) return put_chunk(out, call, chunk::kNone, 0) - out;
  return put_chunk(out, call, chunk::kOffsetData, to_size(request.length - early),
                   request.offset + early) -
         out;
}

bool send_early(Stream& stream, const Call& call, ReadSink::Parts data) {
  const std::uint64_t offset = call.request.offset + call.request.passed_on;
  std::size_t length = sizeof(offset);
  for (const std::span<const std::byte> part : data) length += part.size();
  std::array<std::byte, kMaxReplyHeaderBytes> header{};
  put(header.data(), kStructuredReplyMagic, std::uint16_t{0}, chunk::kOffsetData, call.cookie,
      static_cast<std::uint32_t>(length), offset);
  return stream.try_send_now(header, data);
}

bool try_send_extents(Stream& stream, const Call& call) {
  std::span<const Extent> extents = *call.request.extents;
  if (call.request.one_extent) extents = extents.first(1);
  const std::size_t list_bytes = extents.size() * 2 * sizeof(std::uint32_t);
  std::byte* const start = stream.try_reserve(kMaxReplyHeaderBytes + list_bytes);
  if (start == nullptr) return false;
  std::byte* out = put_chunk(start, call, chunk::kBlockStatus, list_bytes, kAllocationContextId);
  for (const Extent& extent : extents) {
    out = put(out, static_cast<std::uint32_t>(extent.length), extent.is_hole ? kHoleOfZeros : 0);
  }
  stream.commit(out - start);
  return true;
}

}  // namespace blkcache::nbd
