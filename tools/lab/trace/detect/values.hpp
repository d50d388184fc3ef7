#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "tools/lab/trace/text.hpp"

namespace blkcache {

// One column of a sample, and what its values are like. "Mostly" is nine in ten, so that a damaged
// row is left for the parser, which reports its line.
class Values {
 public:
  Values(const std::vector<Cells>& rows, std::size_t index);

  const Cells& cells() const { return cells_; }
  // The cells that are whole numbers, in order.
  const std::vector<std::uint64_t>& wholes() const { return wholes_; }
  std::size_t distinct() const { return distinct_; }
  std::uint64_t least() const { return wholes_.empty() ? 0 : std::ranges::min(wholes_); }
  std::uint64_t greatest() const { return wholes_.empty() ? 0 : std::ranges::max(wholes_); }
  // The greatest number that divides them all; 0 if all are 0.
  std::uint64_t divisor() const;

  bool are_numbers() const { return is_most(numbers_.size(), cells_.size()); }
  bool are_whole() const { return is_most(wholes_.size(), cells_.size()); }
  bool have_fractions() const;
  bool are_zero_and_one() const { return distinct_ == 2 && are_whole() && greatest() == 1; }
  // A few values, each of which comes again and again.
  bool repeat() const { return 2 * distinct_ <= cells_.size(); }
  // As a clock does. Requests are often logged a little out of order.
  bool rise() const;
  bool count_up() const;
  // Zeros say nothing, and are left out.
  bool are_mostly_multiples_of(std::uint64_t unit) const;
  // The unit in which they are dates from 2000 to 2050, as --columns spells it; empty if none.
  std::string_view date_unit() const;

  static bool is_most(std::size_t part, std::size_t all) {
    return all != 0 && 10 * part >= 9 * all;
  }

 private:
  Cells cells_;
  std::vector<long double> numbers_;
  std::vector<std::uint64_t> wholes_;
  std::size_t distinct_ = 0;
};

}  // namespace blkcache
