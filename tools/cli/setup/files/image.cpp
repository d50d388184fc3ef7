#include "tools/cli/setup/files/image.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/loop.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/program.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// The daemon takes the same lock. A loop device holds ours until it has let go of the file, which
// is a moment after its filesystem was unmounted.
bool lock_patiently(const UniqueFd& image) {
  using namespace std::chrono_literals;
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (::flock(image.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK || std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(20ms);
  }
  return true;
}

struct Loop {
  std::string path;
  UniqueFd device;  // it is detached once neither this nor a mount holds it
};

Loop attach_loop(const UniqueFd& image) {
  if (!fs::exists("/dev/loop-control")) try_program({"modprobe", "loop"});
  const UniqueFd control = open_or_throw("/dev/loop-control", O_RDWR);
  const loop_config config{.fd = static_cast<std::uint32_t>(image.get()),
                           .info = {.lo_flags = LO_FLAGS_AUTOCLEAR}};
  for (;;) {
    const int number = or_throw(::ioctl(control.get(), LOOP_CTL_GET_FREE), "no free loop device");
    Loop loop{.path = fmt::format("/dev/loop{}", number)};
    loop.device = open_or_throw(loop.path, O_RDWR);
    if (::ioctl(loop.device.get(), LOOP_CONFIGURE, &config) == 0) return loop;
    if (errno != EBUSY) check_call(-1, "set up", loop.path);  // or another program was faster
  }
}

}  // namespace

void make_image(const fs::path& image, std::uint64_t bytes, std::uint64_t files) {
  constexpr std::uint64_t kBytesPerFile = 16 << 10;
  open_or_throw(image, O_WRONLY | O_CREAT | O_EXCL);
  fs::resize_file(image, bytes);
  // Lazy initialisation would go through the cache later.
  run_program({"mkfs.ext4", "-q", "-F", "-T", "default", "-b", "4096", "-I", "256", "-m", "0", "-N",
               std::to_string(std::max(bytes / kBytesPerFile, 2 * files)), "-E",
               "lazy_itable_init=0,lazy_journal_init=0", image});
  reserve_image(image, bytes);
  sync_filesystem_of(image);
}

void reserve_image(const fs::path& image, std::uint64_t bytes) {
  const UniqueFd file = open_or_throw(image, O_WRONLY);
  // The size changes in one step, and only once the room is there.
  if (::fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(bytes)) != 0 &&
      errno != EOPNOTSUPP) {
    check_call(-1, "reserve room for", image);
  }
  if (fs::file_size(image) < bytes) fs::resize_file(image, bytes);
  check_call(::fsync(file.get()), "sync", image);
}

ImageMount::ImageMount(const fs::path& image, Access access) : image_(image) {
  // Writable even to read, since ext4 may have to replay its own journal.
  const UniqueFd file = open_or_throw(image, O_RDWR);
  if (!lock_patiently(file)) throw std::runtime_error(image.string() + " is in use");
  check_call(::fsync(file.get()), "sync", image);
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);  // so that we read what the disk has
  const Loop loop = attach_loop(file);

  const UniqueFd ext4(or_throw(::fsopen("ext4", FSOPEN_CLOEXEC), "cannot mount ext4"));
  const auto configure = [&](unsigned command, const char* key, const char* value) {
    check_call(::fsconfig(ext4.get(), command, key, value, 0), "mount", image);
  };
  configure(FSCONFIG_SET_STRING, "source", loop.path.c_str());
  if (access == Access::Read) configure(FSCONFIG_SET_FLAG, "ro", nullptr);
  configure(FSCONFIG_CMD_CREATE, nullptr, nullptr);
  mount_ = UniqueFd(::fsmount(ext4.get(), 0, MOUNT_ATTR_NOATIME));  // children inherit it
  check_call(mount_.get(), "mount", image);
}

ImageMount::~ImageMount() {
  mount_.reset();
  lock_patiently(UniqueFd(::open(image_.c_str(), O_RDONLY | O_CLOEXEC)));
}

fs::path ImageMount::root() const { return fmt::format("/proc/self/fd/{}/.", mount_.get()); }

}  // namespace blkcache::setup
