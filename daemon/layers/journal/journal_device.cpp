#include "daemon/layers/journal/journal_device.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "backends/file/file.hpp"
#include "backends/to_size.hpp"
#include "config/units.hpp"
#include "daemon/layers/journal/format/label.hpp"
#include "daemon/os/service_manager.hpp"

namespace blkcache::journal {

JournalDevice::JournalDevice(const Opening& opening) : path_(opening.path) {
  File file = open_file({.path = path_,
                         .create_bytes = opening.create_bytes,
                         .read_only = opening.read_only,
                         .first_bytes = blank_header()});
  if (file.alignment > kUnitBytes) {
    throw BackendError(fmt::format(
        "{}: its sectors are larger than {} bytes (put the journal elsewhere)", path_, kUnitBytes));
  }
  fd_ = file.buffered.get();
  is_block_device_ = file.is_block_device;
  backend_ = make_file_backend(std::move(file));
}

std::string JournalDevice::provide(std::uint64_t bytes) {
  const std::uint64_t size = backend_->size_bytes();
  if (is_block_device_) {
    if (bytes <= size) return "";
    return fmt::format("has only {} (lower journal.size, or remove it to use all)",
                       format_size(size));
  }
  try {
    if (bytes > size) or_throw(::ftruncate(fd_, static_cast<off_t>(bytes)), "ftruncate");
    fill_holes(bytes);
  } catch (const std::system_error& error) {
    // It may have taken all the room there was, which a sparse store beside it needs.
    ::fallocate(fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kRingOffset,
                static_cast<off_t>(bytes));
    return fmt::format("cannot reserve {}: {} (make room, or lower journal.size)",
                       format_size(bytes), error.code().message());
  }
  backend_->notice_growth();
  return "";
}

void JournalDevice::fill_holes(std::uint64_t bytes) const {
  constexpr off_t kStepBytes = 1 << 20;
  constexpr off_t kMaxUnsyncedBytes = 32 << 20;
  const std::vector<char> zeros(kStepBytes);
  const auto end = static_cast<off_t>(bytes);
  off_t unsynced = 0;
  const auto sync = [&] {
    or_throw(::fdatasync(fd_), "fdatasync");
    ::posix_fadvise(fd_, 0, 0, POSIX_FADV_DONTNEED);
    unsynced = 0;
    service_manager::report_starting("making the journal");
  };
  for (off_t at = ::lseek(fd_, 0, SEEK_HOLE); at >= 0 && at < end;
       at = ::lseek(fd_, at, SEEK_HOLE)) {
    const off_t data = ::lseek(fd_, at, SEEK_DATA);
    const off_t length = std::min({kStepBytes, end - at, data < 0 ? end : data - at});
    const off_t written = or_throw(::pwrite(fd_, zeros.data(), to_size(length), at), "write");
    at += written;
    unsynced += written;
    if (unsynced >= kMaxUnsyncedBytes) sync();
  }
  if (unsynced > 0) sync();
}

}  // namespace blkcache::journal
