#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <optional>

namespace blkcache {

// Keeps the shadows to a small share of the time. A small cache has to be sampled densely, which at
// a high rate of hits would cost a fifth of it. Sampling more thinly would make the shadows too
// small to judge by, and skipping single accesses would distort reuse. So they work in shifts, each
// long enough to replace their contents many times, and rest after one that was costly.
class ShadowShifts {
 public:
  using Time = std::chrono::nanoseconds;

  static constexpr std::size_t kSamplesPerShift = 1 << 16;
  static constexpr int kTimePerWork = 64;
  // A process that was stopped or swapped out has not really worked all that while.
  static constexpr Time kLongestRest = std::chrono::minutes(1);

  // If that ends a shift, returns when the next may begin.
  std::optional<Time> note_work(std::size_t samples, Time began, Time ended) {
    if (samples_ == 0) shift_began_ = began;
    samples_ += samples;
    worked_ += ended - began;
    if (samples_ < kSamplesPerShift) return std::nullopt;
    const Time next = std::min(shift_began_ + kTimePerWork * worked_, ended + kLongestRest);
    *this = {};
    return next;
  }

 private:
  std::size_t samples_ = 0;
  Time shift_began_{};
  Time worked_{};
};

}  // namespace blkcache
