#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace blkcache {

struct ScreenShape {
  std::size_t columns;
  std::size_t rows;
  bool has_unicode;
};

struct ScreenLine {
  enum class Look : std::uint8_t { Plain, Heading, Alarm };

  std::string text;
  Look look = Look::Plain;
};

}  // namespace blkcache
