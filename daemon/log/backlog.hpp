#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/log/log.hpp"

namespace blkcache::log {

// Lines that wait to be written, in memory that is allocated once. When it is full the older half
// is dropped, because the last lines before an exit say what became of the data.
class Backlog {
 public:
  using Time = std::chrono::system_clock::time_point;

  Backlog();

  void add(Time time, Level level, std::string_view text);
  void clear();

  bool empty() const { return lines_.empty(); }
  // All of them came before the first line that is here.
  std::uint64_t dropped() const { return dropped_; }

  template <typename Visit>
  void for_each(Visit visit) const {
    std::string_view rest = texts_;
    for (const Line& line : lines_) {
      visit(line.time, line.level, rest.substr(0, line.bytes));
      rest.remove_prefix(line.bytes);
    }
  }

 private:
  struct Line {
    Time time;
    Level level;
    std::size_t bytes;
  };

  void drop_older_half();

  std::vector<Line> lines_;
  std::string texts_;  // end to end
  std::uint64_t dropped_ = 0;
};

}  // namespace blkcache::log
