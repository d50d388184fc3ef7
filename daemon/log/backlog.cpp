#include "daemon/log/backlog.hpp"

namespace blkcache::log {
namespace {

constexpr std::size_t kMaxLines = 1024;
constexpr std::size_t kMaxBytes = 128 << 10;

}  // namespace

Backlog::Backlog() {
  lines_.reserve(kMaxLines);
  texts_.reserve(kMaxBytes);
}

void Backlog::add(Time time, Level level, std::string_view text) {
  text = text.substr(0, kMaxBytes);
  while (lines_.size() == kMaxLines || texts_.size() + text.size() > kMaxBytes) drop_older_half();
  lines_.push_back({time, level, text.size()});
  texts_.append(text);
}

void Backlog::clear() {
  lines_.clear();
  texts_.clear();
  dropped_ = 0;
}

void Backlog::drop_older_half() {
  const auto first_kept = lines_.end() - std::ssize(lines_) / 2;
  std::size_t bytes = 0;
  for (auto line = lines_.begin(); line != first_kept; ++line) bytes += line->bytes;
  dropped_ += first_kept - lines_.begin();
  texts_.erase(0, bytes);
  lines_.erase(lines_.begin(), first_kept);
}

}  // namespace blkcache::log
