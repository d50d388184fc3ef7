#pragma once

#include <cstddef>
#include <deque>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "tools/cli/screen.hpp"

namespace blkcache {

// What `blkcache top` shows, apart from how it gets to the terminal.
class TopView {
 public:
  // Takes the bodies of GET /stats and GET /advice. Rates are between one call and the next.
  void update(nlohmann::json stats, nlohmann::json advice);
  // Shown above the last figures, until the next update.
  void set_trouble(std::string message) { trouble_ = std::move(message); }

  // Needs one update. No line is wider than the screen, and there are no more than fit.
  std::vector<ScreenLine> draw(const ScreenShape& shape) const;

 private:
  std::vector<ScreenLine> heading(std::size_t columns) const;
  std::vector<ScreenLine> graphs(const ScreenShape& shape) const;

  nlohmann::json stats_;
  nlohmann::json advice_;
  std::string trouble_;
  std::vector<std::deque<double>> history_;  // for each graph, oldest first; NaN for no value
};

}  // namespace blkcache
