// The limit that a cache can approach through ublk: a device over plain RAM, with no cache logic,
// no locks and no statistics. The driver copies straight to and from the data's place, and one
// system call hands in a batch of answers. SIGTERM removes the device.

#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/mman.h>

#include <chrono>
#include <csignal>
#include <span>
#include <thread>
#include <vector>

#include "daemon/frontends/ublk/control_device.hpp"
#include "daemon/frontends/ublk/tags.hpp"

namespace {

using namespace blkcache;
using namespace blkcache::ublk;

void expect(int error, const std::string& action) {
  if (error != 0) throw std::runtime_error("cannot " + action + ": " + error_text(error));
}

// Waking a thread costs more than serving a request.
void poll_briefly(Tags& tags) {
  using Clock = std::chrono::steady_clock;
  tags.submit();
  const Clock::time_point end = Clock::now() + std::chrono::microseconds(100);
  while (!tags.has_news() && Clock::now() < end) ::sched_yield();
}

// Until the device is stopped.
void serve(Tags& tags, std::span<std::byte> disk) {
  while (true) {
    poll_briefly(tags);
    if (!tags.has_news()) tags.submit_and_wait();
    while (const std::optional<Tags::News> news = tags.next()) {
      if (news->result < 0) return;
      const ublksrv_io_desc& request = tags.request(news->tag);
      const bool is_flush = ublksrv_get_op(&request) == UBLK_IO_OP_FLUSH;
      std::byte* const place = disk.data() + (is_flush ? 0 : request.start_sector * kSectorBytes);
      if (news->result == UBLK_IO_RES_NEED_GET_DATA) {
        tags.ask_for_data(news->tag, place);
      } else {
        tags.commit(news->tag, static_cast<std::int32_t>(request.nr_sectors * kSectorBytes), place);
      }
    }
  }
}

ublk_params params_for(std::size_t size) {
  ublk_params params{};
  params.types = UBLK_PARAM_TYPE_BASIC;
  params.basic.attrs = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA;
  params.basic.logical_bs_shift = 9;
  params.basic.physical_bs_shift = params.basic.io_min_shift = params.basic.io_opt_shift = 12;
  params.basic.max_sectors = kMaxRequestBytes / kSectorBytes;
  params.basic.dev_sectors = size / kSectorBytes;
  return params;
}

void offer(ControlDevice& control, const ublksrv_ctrl_dev_info& info, std::span<std::byte> disk,
           const char* link) {
  sigset_t stops;
  ::sigemptyset(&stops);
  for (const int signal : {SIGINT, SIGTERM}) ::sigaddset(&stops, signal);
  ::pthread_sigmask(SIG_BLOCK, &stops, nullptr);

  ublk_params params = params_for(disk.size());
  expect(control.set_params(info.dev_id, params), "set the device's parameters");
  const std::string path = fmt::format("/dev/ublkc{}", info.dev_id);
  const UniqueFd char_device(or_throw(::open(path.c_str(), O_RDWR | O_CLOEXEC), path.c_str()));
  std::vector<std::jthread> threads;
  threads.reserve(info.nr_hw_queues);
  for (std::uint16_t queue = 0; queue < info.nr_hw_queues; ++queue) {
    threads.emplace_back([&, queue] {
      Tags tags(char_device.get(), info, queue, control.encoding(), disk.data());
      serve(tags, disk);
    });
  }
  const std::string device = fmt::format("/dev/ublkb{}", info.dev_id);
  int error = control.start(info.dev_id);
  if (error == 0 && ::symlink(device.c_str(), link) != 0) error = errno;
  int signal = 0;
  if (error == 0) ::sigwait(&stops, &signal);
  control.stop(info.dev_id);
  expect(error, "start the device and link to it");
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 3) throw std::runtime_error("usage: bare_ublk BYTES LINK_TO_MAKE");
  const std::size_t size = std::stoul(argv[1]);
  void* const disk =
      ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  expect(disk == MAP_FAILED ? errno : 0, "get the memory");
  ::madvise(disk, size, MADV_HUGEPAGE);

  ControlDevice control;
  ublksrv_ctrl_dev_info info{};
  info.nr_hw_queues = static_cast<std::uint16_t>(std::thread::hardware_concurrency());
  info.queue_depth = kQueueDepth;
  info.max_io_buf_bytes = kMaxRequestBytes;
  info.dev_id = kAnyId;
  info.flags = UBLK_F_NEED_GET_DATA;
  expect(control.add(info), "add a device");
  try {
    offer(control, info, {static_cast<std::byte*>(disk), size}, argv[2]);
  } catch (...) {
    control.remove(info.dev_id);
    throw;
  }
  return control.remove(info.dev_id) == 0 ? 0 : 1;
} catch (const std::exception& error) {
  std::fputs((std::string("bare_ublk: ") + error.what() + "\n").c_str(), stderr);
  return 1;
}
