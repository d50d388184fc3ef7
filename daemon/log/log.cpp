#include "daemon/log/log.hpp"

#include <pthread.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_color_sinks.h>

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstdlib>
#include <mutex>
#include <optional>
#include <thread>

#include "daemon/log/backlog.hpp"

namespace blkcache::log {
namespace {

constexpr std::chrono::seconds kPatience(5);  // with a stderr that takes nothing

// Checked before a line waits, and not again: a reload may change it meanwhile.
std::atomic<spdlog::level::level_enum> lowest_level = spdlog::level::info;

spdlog::logger make_logger() {
  spdlog::logger logger("blkcached", std::make_shared<spdlog::sinks::stderr_color_sink_mt>());
  // The journal adds the time itself.
  const bool to_journal = ::secure_getenv("JOURNAL_STREAM") != nullptr;
  logger.set_pattern(to_journal ? "%l: %v" : "%Y-%m-%d %H:%M:%S.%e %^%l%$: %v");
  logger.set_level(spdlog::level::trace);
  return logger;
}

spdlog::logger& the_logger() {
  static spdlog::logger logger = make_logger();
  return logger;
}

spdlog::level::level_enum to_spdlog(Level level) {
  constexpr std::array kLevels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                               spdlog::level::err};
  return kLevels.at(static_cast<std::size_t>(level));
}

void write_now(Backlog::Time time, Level level, std::string_view line) {
  the_logger().log(time, {}, to_spdlog(level), spdlog::string_view_t(line.data(), line.size()));
}

// The only thread that touches stderr, which it never does with the mutex held.
class Writer {
 public:
  Writer() { ::pthread_setname_np(thread_.native_handle(), "log"); }
  Writer(const Writer&) = delete;
  ~Writer() {
    {
      const std::scoped_lock lock(mutex_);
      is_ending_ = true;
    }
    has_work_.notify_one();
    thread_.join();
  }

  void add(Level level, std::string_view line) {
    {
      const std::scoped_lock lock(mutex_);
      waiting_.add(std::chrono::system_clock::now(), level, line);
      is_behind_ = true;
    }
    has_work_.notify_one();
  }

  bool flush() {
    std::unique_lock lock(mutex_);
    while (true) {
      const unsigned before = lines_written_;
      if (caught_up_.wait_for(lock, kPatience, [this] { return !is_behind_; })) return true;
      if (lines_written_ == before) return false;
    }
  }

 private:
  void run() {
    while (take_waiting()) {
      if (const std::uint64_t dropped = writing_.dropped(); dropped > 0) {
        the_logger().warn("{} log lines were dropped, since the log was not read in time", dropped);
      }
      writing_.for_each([this](Backlog::Time time, Level level, std::string_view line) {
        write_now(time, level, line);
        ++lines_written_;
      });
      writing_.clear();
    }
  }

  // Returns false at the end.
  bool take_waiting() {
    std::unique_lock lock(mutex_);
    is_behind_ = !waiting_.empty();
    caught_up_.notify_all();
    has_work_.wait(lock, [this] { return is_behind_ || is_ending_; });
    std::swap(waiting_, writing_);
    return is_behind_;
  }

  std::mutex mutex_;
  std::condition_variable has_work_;
  std::condition_variable caught_up_;
  Backlog waiting_;
  bool is_behind_ = false;
  bool is_ending_ = false;

  Backlog writing_;  // the thread's own
  std::atomic<unsigned> lines_written_ = 0;
  std::thread thread_{[this] { run(); }};
};

std::optional<Writer>& the_writer() {
  the_logger();  // made first, so that it is destroyed last
  static std::optional<Writer> writer;
  return writer;
}

}  // namespace

void set_level(const std::string& name) { lowest_level = spdlog::level::from_str(name); }

void write(Level level, std::string_view line) {
  if (to_spdlog(level) < lowest_level) return;
  if (auto& writer = the_writer()) {
    writer->add(level, line);
  } else {
    write_now(std::chrono::system_clock::now(), level, line);
  }
}

void write_in_background() { the_writer().emplace(); }

bool flush() {
  auto& writer = the_writer();
  return !writer || writer->flush();
}

}  // namespace blkcache::log
