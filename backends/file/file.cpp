#include "backends/file/file.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>

#include "backends/to_size.hpp"

namespace blkcache {
namespace {

template <typename Call>
int error_of(Call call) {
  while (call() < 0) {
    if (errno != EINTR) return errno;
  }
  return 0;
}

bool is_unsupported(int error) {
  return error == EOPNOTSUPP || error == ENOSYS || error == ENOTTY || error == EINVAL;
}

int transfer_all(int fd, std::uint32_t alignment, IoKind kind, std::byte* data,
                 std::uint64_t offset, std::uint64_t length) {
  while (length > 0) {
    const auto position = static_cast<off_t>(offset);
    const ssize_t result = kind == IoKind::Read ? ::pread(fd, data, to_size(length), position)
                                                : ::pwrite(fd, data, to_size(length), position);
    if (result < 0 && errno == EINTR) continue;
    if (result < 0) return errno;
    const auto moved = static_cast<std::uint64_t>(result - result % alignment);
    if (moved == 0) return EIO;
    data += moved;
    offset += moved;
    length -= moved;
  }
  return 0;
}

// O_DIRECT cannot reach the tail of an odd-sized file without growing the file. The whole last
// page goes through the page cache instead, so that no page sees both kinds of I/O.
int transfer(const File& file, IoKind kind, std::byte* data, std::uint64_t offset,
             std::uint64_t length) {
  std::uint64_t head = length;
  if (length % file.alignment != 0) {
    const auto page = std::max<std::uint64_t>(file.alignment, ::sysconf(_SC_PAGESIZE));
    head = std::max(offset, (offset + length) / page * page) - offset;
  }
  const int error = transfer_all(file.transfer_fd(), file.alignment, kind, data, offset, head);
  if (error != 0) return error;
  return transfer_all(file.buffered.get(), 1, kind, data + head, offset + head, length - head);
}

int allocate(const File& file, int mode, const Io& io) {
  return error_of([&] {
    return ::fallocate(file.buffered.get(), mode | FALLOC_FL_KEEP_SIZE,
                       static_cast<off_t>(io.offset), static_cast<off_t>(io.length));
  });
}

int write_zeros(const File& file, const Io& io) {
  constexpr std::uint64_t kChunkBytes = 1 << 20;
  void* zeros = ::mmap(nullptr, kChunkBytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (zeros == MAP_FAILED) return errno;
  int error = 0;
  for (std::uint64_t done = 0; done < io.length && error == 0; done += kChunkBytes) {
    error = transfer(file, IoKind::Write, static_cast<std::byte*>(zeros), io.offset + done,
                     std::min(kChunkBytes, io.length - done));
  }
  ::munmap(zeros, kChunkBytes);
  return error;
}

int zero(const File& file, const Io& io) {
  int error = EOPNOTSUPP;
  if (io.kind == IoKind::Zero) error = allocate(file, FALLOC_FL_PUNCH_HOLE, io);
  // For a block device that cannot do better, the kernel would write the zeros.
  if (is_unsupported(error) && !(io.only_if_fast && file.is_block_device)) {
    error = allocate(file, FALLOC_FL_ZERO_RANGE, io);
  }
  if (is_unsupported(error)) error = io.only_if_fast ? EOPNOTSUPP : write_zeros(file, io);
  return error;
}

int trim(const File& file, const Io& io) {
  std::array<std::uint64_t, 2> range{io.offset, io.length};
  const int error =
      file.is_block_device
          ? error_of([&] { return ::ioctl(file.buffered.get(), BLKDISCARD, range.data()); })
          : allocate(file, FALLOC_FL_PUNCH_HOLE, io);
  return is_unsupported(error) ? 0 : error;
}

// Returns where it stopped. Whatever cannot be told apart counts as data.
off_t find_holes(const File& file, const Io& io) {
  const int fd = file.buffered.get();
  const auto end = static_cast<off_t>(io.offset + io.length);
  auto position = static_cast<off_t>(io.offset);
  std::size_t extents = 0;
  const auto has_enough = [&] { return ++extents == io.max_extents; };
  while (position < end) {
    const off_t hole = ::lseek(fd, position, SEEK_HOLE);
    if (hole < 0 || hole >= end) return end;
    if (hole > position && has_enough()) return hole;
    position = ::lseek(fd, hole, SEEK_DATA);
    if (position < 0 && errno != ENXIO) return end;
    position = position < 0 ? end : std::min(position, end);
    if (position == hole) continue;  // filled in meanwhile
    io.holes->push_back({static_cast<std::uint64_t>(hole), static_cast<std::uint64_t>(position)});
    if (has_enough()) break;
  }
  return position;
}

}  // namespace

int File::perform(Io& io) const {
  switch (io.kind) {
    case IoKind::Read:
    case IoKind::Write:
      return transfer(*this, io.kind, io.data, io.offset, io.length);
    case IoKind::Sync:
      // Never retried: the kernel reports a write-back error only once.
      return ::fdatasync(buffered.get()) == 0 ? 0 : errno;
    case IoKind::Trim:
      return trim(*this, io);
    case IoKind::Zero:
    case IoKind::ZeroAllocated:
      return zero(*this, io);
    case IoKind::FindHoles:
      io.transferred = find_holes(*this, io) - io.offset;
      return 0;
  }
  return EINVAL;
}

}  // namespace blkcache
