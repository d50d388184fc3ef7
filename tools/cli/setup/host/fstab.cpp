#include "tools/cli/setup/host/fstab.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <sstream>

namespace blkcache::setup {
namespace {

std::string with_octal_escapes(std::string_view field) {
  std::string text;
  for (const char c : field) {
    const auto byte = static_cast<unsigned char>(c);
    const bool is_special = byte <= ' ' || c == '\\' || (c == '#' && text.empty());
    text += is_special ? fmt::format("\\{:03o}", byte) : std::string(1, c);
  }
  return text;
}

std::vector<std::string> split_at(char separator, std::string_view text) {
  std::vector<std::string> parts;
  std::istringstream stream{std::string(text)};
  for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
  return parts;
}

std::optional<FstabEntry> parse_entry(const std::string& line) {
  std::istringstream fields(line);
  FstabEntry entry;
  std::string options = "defaults";
  if (!(fields >> entry.source >> entry.target) || entry.source.starts_with('#'))
    return std::nullopt;
  for (std::string* optional : {&entry.type, &options, &entry.dump, &entry.pass}) {
    std::string field;
    if (!(fields >> field) || field.starts_with('#')) break;
    *optional = field;
  }
  entry.source = without_octal_escapes(entry.source);
  entry.target = without_octal_escapes(entry.target);
  while (entry.target.size() > 1 && entry.target.ends_with('/')) entry.target.pop_back();
  entry.options = split_at(',', without_octal_escapes(options));
  return entry;
}

// Each is followed by the line that was replaced, or by the mount point that was added.
std::string replaced_mark(const std::string& instance) {
  return fmt::format("# blkcache setup ({}) replaced: ", instance);
}

std::string added_mark(const std::string& instance) {
  return fmt::format("# blkcache setup ({}) added: ", instance);
}

bool is_mark_of(const std::string& instance, const std::string& line) {
  return line.starts_with(replaced_mark(instance)) || line.starts_with(added_mark(instance));
}

std::string after_mark(const std::string& comment) {
  return comment.substr(comment.find(": ") + 2);
}

}  // namespace

std::string without_octal_escapes(std::string_view field) {
  std::string text;
  while (!field.empty()) {
    const std::string_view digits = field.substr(1, 3);
    const bool is_escape = field[0] == '\\' && digits.size() == 3 &&
                           digits.find_first_not_of("01234567") == std::string_view::npos;
    text += is_escape ? static_cast<char>(std::stoi(std::string(digits), nullptr, 8)) : field[0];
    field.remove_prefix(is_escape ? 4 : 1);
  }
  return text;
}

bool FstabEntry::has_option(std::string_view option) const {
  return std::ranges::find(options, option) != options.end();
}

std::string FstabEntry::to_line() const {
  const std::string joined = options.empty() ? "defaults" : fmt::to_string(fmt::join(options, ","));
  return fmt::format("{} {} {} {} {} {}", with_octal_escapes(source), with_octal_escapes(target),
                     type, with_octal_escapes(joined), dump, pass);
}

Fstab::Fstab(std::string_view text) : lines_(split_at('\n', text)) {}

std::string Fstab::text() const {
  return lines_.empty() ? "" : fmt::format("{}\n", fmt::join(lines_, "\n"));
}

std::vector<Fstab::Line> Fstab::lines() const {
  std::vector<Line> found;
  for (const std::string& line : lines_)
    if (const auto entry = parse_entry(line)) found.push_back({line, *entry});
  return found;
}

// The line that a mark speaks of, or the end if the user has deleted it. It is known by its mount
// point, since the user may have edited it, or put other lines in between.
std::size_t Fstab::line_under(std::size_t comment) const {
  const std::string subject = after_mark(lines_[comment]);
  const auto replaced = parse_entry(subject);
  const std::string target = replaced ? replaced->target : without_octal_escapes(subject);
  const auto is_it = [&](const std::string& line) {
    const auto entry = parse_entry(line);
    return entry && entry->target == target;
  };
  const auto from = lines_.begin() + static_cast<std::ptrdiff_t>(comment);
  return std::find_if(from, lines_.end(), is_it) - lines_.begin();
}

std::vector<FstabEntry> Fstab::entries_of(const std::string& instance) const {
  std::vector<FstabEntry> entries;
  for (std::size_t at = 0; at < lines_.size(); ++at) {
    if (is_mark_of(instance, lines_[at]) && line_under(at) < lines_.size())
      entries.push_back(*parse_entry(lines_[line_under(at)]));
  }
  return entries;
}

void Fstab::apply(const std::string& instance, const FstabChange& change) {
  const auto same_target = [&](const FstabEntry& e) { return e.target == change.entry.target; };
  const auto old =
      change.old_line.empty() ? lines_.end() : std::ranges::find(lines_, change.old_line);
  if (old != lines_.end()) {
    *old = change.entry.to_line();
    lines_.insert(old, replaced_mark(instance) + change.old_line);
  } else if (std::ranges::none_of(entries_of(instance), same_target)) {
    lines_.push_back(added_mark(instance) + with_octal_escapes(change.entry.target));
    lines_.push_back(change.entry.to_line());
  }
}

void Fstab::undo(const std::string& instance) {
  for (std::size_t at = lines_.size(); at-- > 0;) {
    if (!is_mark_of(instance, lines_[at])) continue;
    const auto erase = [this](std::size_t line) {
      lines_.erase(lines_.begin() + static_cast<std::ptrdiff_t>(line));
    };
    const std::size_t written = line_under(at);
    if (written < lines_.size()) {
      if (lines_[at].starts_with(replaced_mark(instance))) {
        lines_[written] = after_mark(lines_[at]);
      } else {
        erase(written);
      }
    }
    erase(at);
  }
}

void Fstab::disown(const std::string& instance, const Choice& is_chosen) {
  for (std::size_t at = lines_.size(); at-- > 0;) {
    if (!is_mark_of(instance, lines_[at]) || line_under(at) == lines_.size()) continue;
    const std::optional<FstabEntry> now = parse_entry(lines_[line_under(at)]);
    if (now && is_chosen(*now, parse_entry(after_mark(lines_[at]))))
      lines_.erase(lines_.begin() + static_cast<std::ptrdiff_t>(at));
  }
}

void Fstab::replace(const std::string& old_line, const FstabEntry& entry) {
  std::ranges::replace(lines_, old_line, entry.to_line());
}

}  // namespace blkcache::setup
