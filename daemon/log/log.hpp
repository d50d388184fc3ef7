#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>

// Lines to stderr, from any thread. This keeps spdlog's large headers out of other files.
namespace blkcache::log {

enum class Level : std::uint8_t { Debug, Info, Warning, Error };

// Takes one of spdlog's level names.
void set_level(const std::string& name);
void write(Level level, std::string_view line);

// From now on write() neither waits nor allocates, since the log may be kept on the disk that the
// caller serves. A thread writes the lines; if it falls far behind, it drops the oldest and says
// how many. Call it once, before other threads start.
void write_in_background();

// Waits for that thread to catch up, for as long as stderr takes lines. If it does not, this
// returns false, and the process must end by _Exit(), as exit() would wait for stderr too.
[[nodiscard]] bool flush();

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::Debug, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::Info, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::Warning, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::Error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace blkcache::log
