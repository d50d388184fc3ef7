#include "tools/lab/trace/text.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>

namespace blkcache {
namespace {

char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

// Where the cell that starts at `begin` ends. A delimiter between quotes is part of the cell.
std::size_t end_of_cell(std::string_view line, std::size_t begin, char delimiter) {
  bool in_quotes = false;
  for (std::size_t at = begin; at < line.size(); ++at) {
    const char c = line[at];
    if (c == '"') in_quotes = !in_quotes;
    if (!in_quotes && (c == delimiter || (c == '\t' && delimiter == kBlanks))) return at;
  }
  return line.size();
}

template <typename Number>
std::optional<Number> parse_all_of(std::string_view text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return value;
}

}  // namespace

void split_cells(std::string_view line, char delimiter, Cells& cells) {
  cells.clear();
  for (std::size_t begin = 0; begin < line.size();) {
    const std::size_t end = end_of_cell(line, begin, delimiter);
    std::string_view cell = without_padding(line.substr(begin, end - begin));
    begin = end + 1;
    if (cell.empty() && delimiter == kBlanks) continue;
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"') {
      cell = without_padding(cell.substr(1, cell.size() - 2));
    }
    cells.emplace_back(cell.data(), cell.size());
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

void split_words(std::string_view line, Cells& words) {
  words.clear();
  std::size_t begin = 0;
  for (std::size_t at = 0; at <= line.size(); ++at) {
    if (at < line.size() && line[at] != ' ' && line[at] != '\t') continue;
    if (at > begin) words.push_back(line.substr(begin, at - begin));
    begin = at + 1;
  }
}

void drop_rest_of_name(Cells& cells, std::size_t index, std::size_t width) {
  if (cells.size() <= width) return;
  const auto rest = cells.begin() + static_cast<std::ptrdiff_t>(index) + 1;
  cells.erase(rest, rest + static_cast<std::ptrdiff_t>(cells.size() - width));
}

Cells split_at(std::string_view text, char separator) {
  Cells parts;
  for (std::size_t begin = 0; begin <= text.size();) {
    const std::size_t end = std::min(text.find(separator, begin), text.size());
    parts.push_back(text.substr(begin, end - begin));
    begin = end + 1;
  }
  return parts;
}

bool same_word(std::string_view text, std::string_view lower_case_word) {
  return std::ranges::equal(text, lower_case_word, {}, to_lower);
}

bool starts_with_digit(std::string_view text) {
  return !text.empty() && text.front() >= '0' && text.front() <= '9';
}

bool is_hex(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789abcdefABCDEF") == text.npos;
}

std::optional<std::uint64_t> parse_whole(std::string_view text) {
  if (text.ends_with(".0")) text.remove_suffix(2);
  return parse_all_of<std::uint64_t>(text);
}

std::optional<long double> parse_decimal(std::string_view text) {
  if (const auto whole = parse_whole(text)) return static_cast<long double>(*whole);
  std::string with_point;
  if (const std::size_t comma = text.find(','); comma != std::string_view::npos) {
    with_point = text;
    with_point[comma] = '.';
    text = with_point;
  }
  const auto value = parse_all_of<double>(text);
  if (!value || !std::isfinite(*value)) return std::nullopt;
  return *value;
}

}  // namespace blkcache
