#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/text.hpp"

// Cutting a line into cells and reading them.
namespace blkcache {

using Cells = std::vector<std::string_view>;

// As a delimiter, any run of spaces and tabs.
inline constexpr char kBlanks = ' ';

// Of two that fit equally well, the first wins: a semicolon table may have decimal commas.
inline constexpr std::array kDelimiters{';', ',', '|', '\t', kBlanks};

// Cells come without their padding and quotes. Empty cells at the end of the line are dropped.
void split_cells(std::string_view line, char delimiter, Cells& cells);

// Cuts at blanks. Quotes mean nothing, as in the output of a tracer.
void split_words(std::string_view line, Cells& words);

// Brings a row down to `width` cells, where the one at `index` is a name that blanks have split.
void drop_rest_of_name(Cells& cells, std::size_t index, std::size_t width);

// Cuts at every separator, and changes nothing.
Cells split_at(std::string_view text, char separator);

// As trim_blanks(), but inline: it runs for every cell.
inline std::string_view without_padding(std::string_view text) {
  const auto is_blank = [](char c) { return c == ' ' || c == '\t' || c == '\r'; };
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

bool same_word(std::string_view text, std::string_view lower_case_word);
bool starts_with_digit(std::string_view text);
bool is_hex(std::string_view text);

// Takes "512.0" too, as data-frame libraries write it, but not "512.000", which may be thousands.
std::optional<std::uint64_t> parse_whole(std::string_view text);
// Takes a decimal point or comma, and an exponent. Keeps all 64 bits of a whole number.
std::optional<long double> parse_decimal(std::string_view text);

}  // namespace blkcache
