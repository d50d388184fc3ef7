#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <filesystem>

#include "backends/file/block_devices.hpp"
#include "backends/file/claim.hpp"
#include "backends/file/file.hpp"

namespace blkcache {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void refuse(const std::string& path, std::string_view cause) {
  throw BackendError(fmt::format("{}: {}", path, cause));
}

// Returns 0 or an errno value. Not every filesystem can refuse to replace a file.
int give_name(const std::string& from, const std::string& to) {
  if (from == to ||
      ::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), RENAME_NOREPLACE) == 0)
    return 0;
  return errno == EINVAL && ::rename(from.c_str(), to.c_str()) == 0 ? 0 : errno;
}

int fill_and_sync(int fd, std::string_view first_bytes, std::uint64_t bytes) {
  while (!first_bytes.empty()) {
    const ssize_t written = ::write(fd, first_bytes.data(), first_bytes.size());
    if (written < 0) return errno;
    first_bytes.remove_prefix(written);
  }
  return ::ftruncate(fd, static_cast<off_t>(bytes)) == 0 && ::fsync(fd) == 0 ? 0 : errno;
}

void create_sparse(const std::string& path, std::uint64_t bytes, std::string_view first_bytes) {
  const fs::path folder = fs::absolute(path).lexically_normal().parent_path();
  if (is_under_dev(path)) {
    refuse(path, "no such device, and a file made under /dev would vanish at the next boot");
  }
  std::string draft = first_bytes.empty() ? path : path + ".XXXXXX";
  const UniqueFd fd(first_bytes.empty()
                        ? ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)
                        : ::mkostemp(draft.data(), O_CLOEXEC));
  if (!fd) refuse(path, "cannot create: " + error_text(errno));
  int error = fill_and_sync(fd.get(), first_bytes, bytes);
  if (error == 0) error = give_name(draft, path);
  if (error != 0) {
    ::unlink(draft.c_str());
    refuse(path, fmt::format("cannot create with {} bytes: {}", bytes, error_text(error)));
  }
  // A flushed write is durable only if the file's name is too.
  const UniqueFd parent(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (parent) ::fsync(parent.get());
}

// Returns 0 if the filesystem does no direct I/O on this file, or none in units as small as ours:
// OpenZFS asks for whole records, of 128 KiB.
std::uint32_t direct_alignment(const File& file) {
  constexpr std::uint32_t kSmallestBlock = 4096;
  const int fd = file.buffered.get();
  if (file.is_block_device) return file.sector_bytes;
  struct statx status{};
  if (::statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
      (status.stx_mask & STATX_DIOALIGN) != 0) {
    return status.stx_dio_offset_align <= kSmallestBlock ? status.stx_dio_offset_align : 0;
  }
  return kSmallestBlock;  // suits every filesystem that does not say
}

void open_direct(File& file, const std::string& path, int flags) {
  const std::uint32_t alignment = direct_alignment(file);
  if (alignment == 0) {
    file.direct_error = EOPNOTSUPP;
    return;
  }
  UniqueFd direct(::open(path.c_str(), flags | O_DIRECT));
  if (!direct) {
    file.direct_error = errno;
    return;
  }
  struct stat claimed{};
  struct stat opened{};
  or_throw(::fstat(file.buffered.get(), &claimed), "fstat");
  or_throw(::fstat(direct.get(), &opened), "fstat");
  if (claimed.st_dev != opened.st_dev || claimed.st_ino != opened.st_ino) {
    refuse(path, "was replaced while it was being opened");
  }
  file.direct = std::move(direct);
  file.alignment = alignment;
}

void measure(File& file, const FileOptions& options) {
  const int fd = file.buffered.get();
  file.size_bytes = std::max<off_t>(::lseek(fd, 0, SEEK_END), 0);
  if (file.size_bytes == 0) {
    refuse(options.path, file.is_block_device ? "has size 0 (is there a medium in it?)"
                                              : "is empty (give it a size with truncate -s)");
  }
  if (file.is_block_device) or_throw(::ioctl(fd, BLKSSZGET, &file.sector_bytes), "BLKSSZGET");
  // The kernel lets a write-protected device be opened for writing, and fails each write later.
  int is_protected = 0;
  if (file.is_block_device && !options.read_only && ::ioctl(fd, BLKROGET, &is_protected) == 0 &&
      is_protected != 0) {
    refuse(options.path, "is write-protected, so it can only be opened read-only");
  }
}

}  // namespace

File open_file(const FileOptions& options) {
  const std::string& path = options.path;
  File file;
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) {
    if (errno != ENOENT) refuse(path, "cannot open: " + error_text(errno));
    if (!options.create_bytes || options.read_only) refuse(path, "no such file or device");
    create_sparse(path, *options.create_bytes, options.first_bytes);
    file.was_created = true;
  } else if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) {
    refuse(path, "is neither a regular file nor a block device");
  }

  file.is_block_device = S_ISBLK(status.st_mode);
  const int flags = (options.read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC;
  file.buffered = UniqueFd(::open(path.c_str(), flags | (file.is_block_device ? O_EXCL : 0)));
  if (!file.buffered && errno == EBUSY) {
    refuse(path, "in use: mounted, or held by another program (unmount or stop that first)");
  }
  if (!file.buffered) refuse(path, "cannot open: " + error_text(errno));
  file.layers_under = claim_storage(path, file.buffered.get(), options.read_only);
  measure(file, options);

  file.direct_error = EPERM;
  if (options.use_direct_io) open_direct(file, path, flags);
  // The kernel's read-ahead would only copy into its cache what ours is there to hold.
  ::posix_fadvise(file.buffered.get(), 0, 0, POSIX_FADV_RANDOM);
  return file;
}

}  // namespace blkcache
