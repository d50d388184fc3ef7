#include "tools/lab/trace/detect/values.hpp"

#include <array>
#include <numeric>
#include <unordered_set>

namespace blkcache {
namespace {

template <typename Number, typename Test>
std::size_t count_steps(const std::vector<Number>& numbers, const Test& test) {
  std::size_t count = 0;
  for (std::size_t i = 1; i < numbers.size(); ++i) count += test(numbers[i - 1], numbers[i]);
  return count;
}

}  // namespace

Values::Values(const std::vector<Cells>& rows, std::size_t index) {
  for (const Cells& row : rows) {
    const std::string_view cell = cells_.emplace_back(index < row.size() ? row[index] : "");
    if (const auto number = parse_decimal(cell)) numbers_.push_back(*number);
    if (const auto whole = parse_whole(cell)) wholes_.push_back(*whole);
  }
  distinct_ = std::unordered_set(cells_.begin(), cells_.end()).size();
}

std::uint64_t Values::divisor() const {
  return std::accumulate(wholes_.begin(), wholes_.end(), std::uint64_t{0},
                         std::gcd<std::uint64_t, std::uint64_t>);
}

bool Values::have_fractions() const { return are_numbers() && numbers_.size() > wholes_.size(); }

bool Values::rise() const {
  const std::size_t falls = count_steps(numbers_, std::greater());
  return are_numbers() && 4 * falls <= count_steps(numbers_, std::less());
}

bool Values::count_up() const {
  const auto is_next = [](std::uint64_t last, std::uint64_t next) { return next == last + 1; };
  return are_whole() && is_most(count_steps(wholes_, is_next), wholes_.size() - 1);
}

bool Values::are_mostly_multiples_of(std::uint64_t unit) const {
  std::size_t multiples = 0;
  std::size_t all = 0;
  for (const std::uint64_t value : wholes_) {
    all += value != 0;
    multiples += value != 0 && value % unit == 0;
  }
  return is_most(multiples, all);
}

std::string_view Values::date_unit() const {
  struct Clock {
    std::string_view unit;
    long double per_second;
    long double seconds_before_1970 = 0;
  };
  constexpr auto kClocks = std::to_array<Clock>(
      {{"s", 1}, {"ms", 1e3}, {"us", 1e6}, {"ns", 1e9}, {"ticks", 1e7, 11'644'473'600}});
  constexpr long double kYear2000 = 946'684'800;
  constexpr long double kYear2050 = 2'524'608'000;
  for (const Clock& clock : kClocks) {
    const std::size_t dates = std::ranges::count_if(numbers_, [&](long double number) {
      const long double seconds = number / clock.per_second - clock.seconds_before_1970;
      return seconds >= kYear2000 && seconds < kYear2050;
    });
    if (is_most(dates, cells_.size())) return clock.unit;
  }
  return {};
}

}  // namespace blkcache
