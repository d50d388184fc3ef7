#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace blkcache::setup {

// One line of fstab, with its escapes undone.
struct FstabEntry {
  std::string source;
  std::string target;
  std::string type = "auto";
  std::vector<std::string> options{"defaults"};
  std::string dump = "0";
  std::string pass = "0";

  bool has_option(std::string_view option) const;
  std::string to_line() const;
};

struct FstabChange {
  std::string old_line;  // empty: `entry` is added
  FstabEntry entry;
};

// The text of an fstab. An edit keeps every other line byte for byte, and leaves a comment above
// its own line that holds all that is needed to undo it.
class Fstab {
 public:
  struct Line {
    std::string text;
    FstabEntry entry;
  };

  explicit Fstab(std::string_view text);
  std::string text() const;

  // Those that are no comments.
  std::vector<Line> lines() const;
  // Those that apply() wrote for this instance.
  std::vector<FstabEntry> entries_of(const std::string& instance) const;

  // A change that is there already is not made again.
  void apply(const std::string& instance, const FstabChange& change);
  // Takes out what apply() wrote, and puts back what it replaced.
  void undo(const std::string& instance);
  // Makes the chosen lines the user's own, which undo() leaves alone. `old` is what one replaced.
  using Choice = std::function<bool(const FstabEntry& now, const std::optional<FstabEntry>& old)>;
  void disown(const std::string& instance, const Choice& is_chosen);
  void replace(const std::string& old_line, const FstabEntry& entry);

 private:
  std::size_t line_under(std::size_t comment) const;

  std::vector<std::string> lines_;
};

// Undoes escapes such as \040, which fstab and the kernel's tables share.
std::string without_octal_escapes(std::string_view field);

}  // namespace blkcache::setup
