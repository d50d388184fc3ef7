#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <vector>

#include "tools/cli/screen.hpp"

struct screen;

namespace blkcache {

// The whole terminal, for as long as this lives. Only one may exist.
class Terminal {
 public:
  enum class Input : std::uint8_t { Timeout, Resize, Quit };

  // Null unless standard input and output are a terminal that can move its cursor.
  static std::unique_ptr<Terminal> open();
  explicit Terminal(::screen* screen);
  Terminal(const Terminal&) = delete;
  ~Terminal();

  ScreenShape shape() const;
  void show(const std::vector<ScreenLine>& lines);
  // Quit is q, Ctrl-C or SIGTERM.
  Input wait_until(std::chrono::steady_clock::time_point deadline);

 private:
  ::screen* screen_;
};

// By the user's locale.
bool can_show_unicode();

}  // namespace blkcache
