// is-claimed DEVICE: succeeds if a filesystem, a mapping or a program holds the block device
// exclusively. Only an exclusive open can tell, and no standard tool makes a harmless one.
#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

namespace {

constexpr int kClaimed = 0;
constexpr int kFree = 1;
constexpr int kCannotTell = 2;

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("usage: is-claimed DEVICE\n", stderr);
    return kCannotTell;
  }
  if (const int device = ::open(argv[1], O_RDONLY | O_EXCL | O_CLOEXEC); device >= 0) {
    ::close(device);
    return kFree;
  }
  if (errno == EBUSY) return kClaimed;
  if (errno == ENOENT || errno == ENXIO || errno == ENODEV) return kFree;  // it has just gone
  std::perror(argv[1]);
  return kCannotTell;
}
