#include "daemon/os/process.hpp"

#include <linux/capability.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <fstream>
#include <sstream>

#include "backends/unique_fd.hpp"
#include "daemon/log/log.hpp"

namespace blkcache {
namespace {

void mask_signals(int how) {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) ::sigaddset(&signals, signal);
  ::pthread_sigmask(how, &signals, nullptr);
}

// Returns the limit now in force.
rlim_t raise_to_hard_limit(int resource) {
  rlimit limit{};
  ::getrlimit(resource, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(resource, &limit);
  return limit.rlim_cur;
}

bool has_capability(int capability) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  return ::syscall(SYS_capget, &header, sets.data()) == 0 &&
         (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

// The usual 8 MiB a thread would all be locked.
void use_small_stacks() {
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, 512 << 10);
  ::pthread_setattr_default_np(&attributes);
  ::pthread_attr_destroy(&attributes);
}

void bring_in_all_but(const std::vector<std::string_view>& libraries) {
  std::ifstream mappings("/proc/self/maps");
  std::uintptr_t start = 0;
  std::uintptr_t end = 0;
  char dash = 0;
  for (std::string rest; std::getline(mappings >> std::hex >> start >> dash >> end, rest);) {
    const std::string_view file = std::string_view(rest).substr(rest.rfind('/') + 1);
    if (std::ranges::any_of(libraries, [&](auto name) { return file.starts_with(name); })) continue;
    // It fails for what has no pages, such as the guard of a stack.
    ::mlock(reinterpret_cast<void*>(start), end - start);  // NOLINT(performance-no-int-to-ptr)
  }
}

}  // namespace

void prepare_process(bool for_kernel_device) {
  mask_signals(SIG_BLOCK);
  // These would end the process, and the dirty data with it, where an error is enough.
  for (const int signal : {SIGPIPE, SIGXFSZ, SIGUSR1, SIGUSR2}) std::signal(signal, SIG_IGN);
  raise_to_hard_limit(RLIMIT_NOFILE);
  if (for_kernel_device) use_small_stacks();
  if (::prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0 && for_kernel_device) {
    log::warn(
        "cannot set PR_SET_IO_FLUSHER ({}); the device may deadlock when memory is short "
        "(grant CAP_SYS_RESOURCE)",
        error_text(errno));
  }
}

// A read-only mapping of a file loses nothing by it, unless the loader or a debugger has written to
// it, which leaves anonymous pages.
void release_pages_of_loading() {
  std::ifstream mappings("/proc/self/smaps");
  std::uintptr_t start = 0;
  std::uintptr_t end = 0;
  bool is_read_only_file = false;
  for (std::string line; std::getline(mappings, line);) {
    std::istringstream words(line);
    std::string word;
    if (line.find(':') > line.find(' ')) {  // a mapping's first line
      char dash = 0;
      words >> std::hex >> start >> dash >> end >> word;
      is_read_only_file = (word == "r--p" || word == "r-xp") && line.find('/') != std::string::npos;
    } else if (std::size_t kib = 0;
               is_read_only_file && words >> word >> kib && word == "Anonymous:" && kib == 0) {
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      ::madvise(reinterpret_cast<void*>(start), end - start, MADV_DONTNEED);
    }
  }
}

void accept_signals() { mask_signals(SIG_UNBLOCK); }

void lock_memory(const std::vector<std::string_view>& idle_libraries) {
  // Under a finite limit, locking future memory would make some later allocation fail instead.
  const bool unlimited =
      raise_to_hard_limit(RLIMIT_MEMLOCK) == RLIM_INFINITY || has_capability(CAP_IPC_LOCK);
  if (::mlockall(MCL_CURRENT | MCL_ONFAULT | (unlimited ? MCL_FUTURE : 0)) != 0) {
    log::warn(
        "cannot lock memory ({}); the device may deadlock when memory is short (grant "
        "CAP_IPC_LOCK)",
        error_text(errno));
    return;
  }
  if (unlimited) ::mlockall(MCL_FUTURE);  // in full, and not as it is touched
  bring_in_all_but(idle_libraries);
}

}  // namespace blkcache
