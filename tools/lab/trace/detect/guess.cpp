#include "tools/lab/trace/detect/guess.hpp"

#include <fmt/core.h>

#include "tools/lab/trace/detect/header_reading.hpp"

namespace blkcache {
namespace {

// How well values suit a role: 0 if not at all.
using Fitness = double (*)(const Values&);

double as_time(const Values& values) {
  const bool is_date = !values.date_unit().empty();
  if (!values.rise()) return 0;
  return is_date ? 2 : values.have_fractions();
}

double as_offset(const Values& values) {
  if (!values.are_whole()) return 0;
  const auto spread = static_cast<double>(values.greatest() - values.least());
  const bool is_scattered = !values.rise() && !values.repeat();
  return values.count_up() ? 1.5 : 1 + spread * (is_scattered ? 1e6 : 1);
}

double as_length(const Values& values) {
  constexpr std::uint64_t kLongBytes = 64 << 20;
  if (!values.are_whole() || values.count_up() || values.greatest() > kLongBytes) return 0;
  if (values.rise() && !values.repeat()) return 0;
  if (values.are_mostly_multiples_of(kSectorBytes)) return 3;
  if (values.greatest() > kLongBytes / kSectorBytes) return 0;
  if (values.are_mostly_multiples_of(8)) return 2;
  return values.least() > 0 && values.repeat();
}

double as_op(const Values& values) { return values.are_zero_and_one(); }

double as_volume(const Values& values) {
  return values.distinct() > 1 && values.repeat() && !values.have_fractions();
}

// Gives the role to the free column that suits it best, unless a column has it.
void cast(Table& table, Role role, Fitness fitness) {
  if (table.find(role) != nullptr) return;
  const auto score = [&](const Table::Column& column) {
    return column.heading.role ? 0 : fitness(column.values);
  };
  const auto best = std::ranges::max_element(table.columns, {}, score);
  if (best != table.columns.end() && score(*best) > 0) best->heading.role = role;
}

std::string_view likeliest_unit(const Table::Column& column) {
  const Values& values = column.values;
  if (!column.heading.is(Role::Time)) {
    return values.are_mostly_multiples_of(kSectorBytes) ? "bytes" : "sectors";
  }
  if (!values.date_unit().empty()) return values.date_unit();
  return values.have_fractions() ? "s" : "";
}

std::string describe(const Table::Column& column) {
  const Heading& heading = column.heading;
  if (heading.is(Role::Op)) {
    const std::string_view ops = describe_ops(column);
    return std::string(ops.empty() ? "op:read=0:write=1" : ops);
  }
  if (heading.is(Role::Volume) || heading.is(Role::Process)) {
    return std::string(to_string(*heading.role));
  }
  return heading.unit.empty() ? "-" : fmt::format("{}:{}", to_string(*heading.role), heading.unit);
}

}  // namespace

std::string describe_headings(const Table& table) {
  std::string description;
  bool has_time = false;
  for (const Table::Column& column : table.columns) {
    const bool is_time = column.heading.is(Role::Time) && !column.heading.unit.empty();
    description += (is_time && has_time ? "-" : describe(column)) + ",";
    has_time |= is_time;
  }
  description.pop_back();
  return description;
}

std::string guess_columns(Table table) {
  for (Table::Column& column : table.columns) {
    if (column.heading.role || table.find(Role::Op) != nullptr) continue;
    if (!describe_ops(column).empty()) column.heading.role = Role::Op;
  }
  cast(table, Role::Time, as_time);
  cast(table, Role::Offset, as_offset);
  cast(table, Role::Length, as_length);
  cast(table, Role::Op, as_op);
  cast(table, Role::Volume, as_volume);
  if (table.find(Role::Offset) == nullptr) return {};
  for (Table::Column& column : table.columns) {
    Heading& heading = column.heading;
    const bool has_unit =
        heading.is(Role::Time) || heading.is(Role::Offset) || heading.is(Role::Length);
    if (has_unit && heading.unit.empty()) heading.unit = likeliest_unit(column);
  }
  return describe_headings(table);
}

}  // namespace blkcache
