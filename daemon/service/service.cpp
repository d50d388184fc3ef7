#include "daemon/service/service.hpp"

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <tuple>

#include "config/address.hpp"
#include "daemon/async/heap_reserve.hpp"
#include "daemon/frontends/nbd/limits.hpp"
#include "daemon/layers/tier/impatient_queue.hpp"
#include "daemon/log/log.hpp"
#include "daemon/os/listening_socket.hpp"
#include "daemon/os/process.hpp"
#include "daemon/os/service_manager.hpp"
#include "daemon/service/control_thread.hpp"
#include "daemon/service/front_ends.hpp"

namespace blkcache {
namespace {

// Every deadline that a thread counts in ticks begins with some activity, and is over by then.
constexpr std::chrono::seconds kLongestDeadline =
    std::max({nbd::kMaxHandshakeTime, nbd::kMaxStallTime,
              std::chrono::seconds(ImpatientQueue::kPatienceTicks)}) +
    std::chrono::seconds(1);

void report_draining(Engine& engine) {
  const CacheStats cache = engine.stats().cache;
  service_manager::report_draining(cache.dirty_blocks * cache.block_size);
}

void follow_stop(Engine& engine) {
  // Threads that wait for the store cannot be joined, so nothing is unwound.
  if (engine.gives_up_on_hung_store()) {
    std::ignore = log::flush();
    std::_Exit(EXIT_FAILURE);
  }
  report_draining(engine);
}

// The large ones that no request will run. ICU, of 30 MiB, only comes with libnbd's XML library.
std::vector<std::string_view> idle_libraries(const Settings& settings) {
  std::vector<std::string_view> names{"libicu"};
  if (settings.nbd.tls.certificate.empty()) names.insert(names.end(), {"libcrypto.", "libssl."});
  if (!is_nbd_uri(settings.backing.path)) {
    names.insert(names.end(), {"libgnutls.", "libp11-kit.", "libunistring.", "libxml2."});
  }
  return names;
}

}  // namespace

bool run_service(const ConfigSource& source, const Settings& settings) {
  prepare_process(settings.has_kernel_device());
  release_pages_of_loading();
  heap_reserve::install();
  std::optional<nbd::CrashGuard> crash_guard;
  if (settings.nbd.attach) crash_guard.emplace(settings.link);
  log::write_in_background();  // after the guard's fork
  create_runtime_folder(settings);
  Engine engine(source, settings);
  // A dead daemon's control socket would pass for a sign that we are serving.
  ListeningSocket::clear_path(settings.control.socket);
  if (settings.has_kernel_device()) lock_memory(idle_libraries(settings));

  std::optional<FrontEnds> front_ends;
  std::atomic<bool> stopping = false;
  bool is_idle = false;  // the control thread's own
  ControlThread control(engine);
  const auto resume_ticks = control.while_needed(Cache::kTickInterval, [&] {
    engine.tick();
    return !engine.activity().is_resting();
  });
  std::optional<Activity::Waker> waker;
  front_ends.emplace(settings, engine);

  // Clients may write from here on, so even a failed start ends with a drain.
  std::exception_ptr failure;
  try {
    const auto resume_seconds = control.while_needed(std::chrono::seconds(1), [&] {
      if (stopping) engine.activity().note();
      is_idle = engine.watch() > kLongestDeadline;
      if (is_idle) return false;
      front_ends->enforce_deadlines();
      engine.tick_threads();
      if (stopping) follow_stop(engine);
      return true;
    });
    control.every(Engine::kIdleWatchInterval, [&] {
      if (is_idle) engine.watch();
    });
    const auto wake = [&engine, resume_ticks, resume_seconds] {
      engine.tick();
      resume_ticks();
      resume_seconds();
    };
    waker.emplace(engine.activity(), wake);
    wake();  // in case a rest has begun already
    front_ends->add_kernel_devices(settings, crash_guard);
    control.listen(settings.control);
    service_manager::report_ready();
    log::info("ready; control socket {}", settings.control.socket);
    control.wait_for_stop_signal();
    log::info("stopping: writing back {} dirty blocks", engine.stats().cache.dirty_blocks);
  } catch (const std::exception&) {
    failure = std::current_exception();
  }

  stopping = true;
  engine.activity().note();
  report_draining(engine);
  engine.begin_drain();
  front_ends->stop();
  const bool drained = engine.drain();
  if (failure) std::rethrow_exception(failure);
  return drained;
}

}  // namespace blkcache
