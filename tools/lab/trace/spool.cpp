// A request is packed as a byte that holds its op and FUA, and says which fields are not what the
// previous request predicts, then those fields as differences in groups of seven bits.
#include "tools/lab/trace/spool.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

namespace blkcache {
namespace {

constexpr std::size_t kChunkBytes = std::size_t{1} << 20;
constexpr std::size_t kUnpackedRequests = 128;

constexpr unsigned kOpMask = 3;
constexpr unsigned kHasVolume = 4;
constexpr unsigned kHasOffset = 8;
constexpr unsigned kHasLength = 16;
constexpr unsigned kHasTime = 32;
constexpr unsigned kIsFua = 64;

// Moves the sign to the lowest bit, so that a short step back is a small number too.
std::uint64_t fold_sign(std::uint64_t difference) {
  return (difference << 1) ^ -(difference >> 63);
}
std::uint64_t unfold_sign(std::uint64_t folded) { return (folded >> 1) ^ -(folded & 1); }

std::uint8_t take_byte(std::span<const std::uint8_t>& bytes) {
  const std::uint8_t byte = bytes.front();
  bytes = bytes.subspan(1);
  return byte;
}

std::uint64_t take_number(std::span<const std::uint8_t>& bytes) {
  std::uint64_t number = 0;
  for (unsigned shift = 0;; shift += 7) {
    const std::uint8_t byte = take_byte(bytes);
    number |= std::uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) return number;
  }
}

// Fills `request` in place: a copy of fields that were only just written would stall the processor.
void unpack(std::span<const std::uint8_t>& bytes, const TraceRequest& previous,
            TraceRequest& request) {
  const unsigned tag = take_byte(bytes);
  const auto difference = [&](unsigned flag) {
    return (tag & flag) != 0 ? unfold_sign(take_number(bytes)) : 0;
  };
  request.op = static_cast<TraceOp>(tag & kOpMask);
  request.fua = (tag & kIsFua) != 0;
  request.volume = previous.volume + static_cast<std::uint32_t>(difference(kHasVolume));
  request.offset = previous.offset + previous.length + difference(kHasOffset);
  request.length = previous.length + difference(kHasLength);
  request.time_us = previous.time_us + difference(kHasTime);
}

// /tmp is often memory, which the spool is there to spare.
std::string spool_folder() {
  const char* chosen = ::secure_getenv("TMPDIR");
  if (chosen != nullptr && *chosen != '\0') return chosen;
  return ::access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
}

[[noreturn]] void fail_to_spool() {
  const int error = errno;
  throw std::system_error(error, std::generic_category(),
                          "cannot keep a temporary copy of the trace in " + spool_folder() +
                              " (set TMPDIR to choose another folder)");
}

}  // namespace

Spool::Spool(const TraceSource& source, const std::function<void(std::uint64_t)>& progress) {
  const std::unique_ptr<TraceReader> reader = open_trace(source);
  for (std::vector<TraceRequest> batch; reader->read(batch);) {
    for (const TraceRequest& request : batch) {
      count(request);
      append(request);
    }
    if (tail_.size() >= kChunkBytes) spill();
    if (progress) progress(summary_.requests());
  }
  summary_.name = source.display_name();
  summary_.format = reader->format();
  summary_.notes = reader->notes();
  if (tail_.empty() && !file_) throw TraceError(summary_.name + ": the trace has no requests");
}

void Spool::count(const TraceRequest& request) {
  switch (request.op) {
    case TraceOp::Read:
      ++summary_.reads;
      break;
    case TraceOp::Write:
      ++summary_.writes;
      summary_.write_accesses += blocks_touched(request).size();
      break;
    case TraceOp::Trim:
      ++summary_.trims;
      break;
    case TraceOp::Flush:
      ++summary_.flushes;
      break;
  }
  if (request.transfers_data()) summary_.accesses += blocks_touched(request).size();
  summary_.duration_us = request.time_us;
}

[[gnu::flatten]] void Spool::append(const TraceRequest& request) {
  const std::size_t tag = tail_.size();
  tail_.push_back(
      static_cast<std::uint8_t>(static_cast<unsigned>(request.op) | (request.fua ? kIsFua : 0)));
  const auto put_field = [&](unsigned flag, std::uint64_t value, std::uint64_t predicted) {
    if (value == predicted) return;
    tail_[tag] |= static_cast<std::uint8_t>(flag);
    put_number(fold_sign(value - predicted));
  };
  put_field(kHasVolume, request.volume, previous_.volume);
  put_field(kHasOffset, request.offset, previous_.offset + previous_.length);
  put_field(kHasLength, request.length, previous_.length);
  put_field(kHasTime, request.time_us, previous_.time_us);
  previous_ = request;
}

void Spool::put_number(std::uint64_t number) {
  for (; number >= 0x80; number >>= 7) tail_.push_back(static_cast<std::uint8_t>(number | 0x80));
  tail_.push_back(static_cast<std::uint8_t>(number));
}

void Spool::spill() {
  if (!file_) {
    std::string path = spool_folder() + "/blkcache-trace-XXXXXX";
    const int fd = ::mkostemp(path.data(), O_CLOEXEC);
    if (fd < 0) fail_to_spool();
    ::unlink(path.c_str());
    file_.reset(::fdopen(fd, "w+"));
  }
  if (!file_ || std::fwrite(tail_.data(), tail_.size(), 1, file_.get()) != 1 ||
      std::fflush(file_.get()) != 0) {
    fail_to_spool();
  }
  chunk_starts_.push_back(chunk_starts_.back() + tail_.size());
  tail_.clear();
}

std::vector<std::uint8_t> Spool::load_chunk(std::size_t index) const {
  if (index + 1 == chunk_starts_.size()) return tail_;
  std::vector<std::uint8_t> chunk(
      static_cast<std::size_t>(chunk_starts_[index + 1] - chunk_starts_[index]));
  const ssize_t count = ::pread(::fileno(file_.get()), chunk.data(), chunk.size(),
                                static_cast<off_t>(chunk_starts_[index]));
  if (count != std::ssize(chunk)) fail_to_spool();
  return chunk;
}

[[gnu::flatten]] bool Spool::Cursor::unpack_batch() {
  while (position_ == chunk_.size()) {
    if (next_chunk_ == spool_->chunk_starts_.size()) return false;
    chunk_ = spool_->load_chunk(next_chunk_++);
    position_ = 0;
  }
  batch_.resize(kUnpackedRequests);
  std::span<const std::uint8_t> bytes = std::span(chunk_).subspan(position_);
  std::size_t count = 0;
  for (; count < kUnpackedRequests && !bytes.empty(); ++count) {
    unpack(bytes, count == 0 ? previous_ : batch_[count - 1], batch_[count]);
  }
  batch_.resize(count);
  position_ = chunk_.size() - bytes.size();
  previous_ = batch_.back();
  next_ = 0;
  return true;
}

}  // namespace blkcache
