#include "tools/lab/trace/detect/header_reading.hpp"

#include <fmt/core.h>

#include <array>

#include "tools/lab/trace/row.hpp"

namespace blkcache {
namespace {

using Doubts = std::vector<std::string>;

std::size_t count_ops(const Values& values, std::string_view description) {
  const Column column = describe_csv(fmt::format("{},offset", description)).columns[0];
  std::size_t ops = 0;
  bool transfers = false;
  for (const std::string_view cell : values.cells()) {
    Row row;
    if (!read_cell(cell, column, Quirk::None, row)) continue;
    ++ops;
    transfers |= row.action.op == TraceOp::Read || row.action.op == TraceOp::Write;
  }
  return transfers ? ops : 0;
}

// Whether many requests start where the last one ended, if offsets and lengths have one unit.
bool run_on(const Values& offsets, const Values& lengths) {
  constexpr std::size_t kEnough = 4;
  const auto& starts = offsets.wholes();
  if (starts.size() != lengths.wholes().size()) return false;
  std::size_t count = 0;
  for (std::size_t i = 1; i < starts.size(); ++i) {
    count += starts[i] > starts[i - 1] && starts[i] - starts[i - 1] == lengths.wholes()[i - 1];
  }
  return count >= kEnough && 4 * count >= starts.size();
}

// Whole sectors in bytes are multiples of 512. So are requests of whole quarters of a MiB in
// sectors, which must be ruled out.
bool lengths_are_bytes(const Table::Column& offset, const Values& lengths) {
  if (!lengths.are_whole() || lengths.divisor() % kSectorBytes != 0) return false;
  if (offset.heading.unit == "bytes") return true;
  const std::uint64_t alignment = offset.values.divisor();
  const bool may_be_sectors = !offset.heading.unit.empty() && alignment != 0 &&
                              alignment * bytes_in(offset.heading.unit) % (256 << 10) == 0;
  return lengths.greatest() >= kTraceBlockBytes && !may_be_sectors;
}

// In any larger unit, they would be better aligned than the lengths give them reason to be.
bool offsets_are_bytes(const Values& offsets, const Table::Column* length) {
  const std::uint64_t alignment = offsets.divisor();
  if (!offsets.are_whole() || alignment % kSectorBytes != 0) return false;
  if (length == nullptr || alignment == 0) return true;
  const std::string_view unit = length->heading.unit;
  return !unit.empty() && alignment > length->values.divisor() * bytes_in(unit) / kSectorBytes;
}

void settle_units(Table::Column& offset, Table::Column* length) {
  std::string_view& offset_unit = offset.heading.unit;
  if (length != nullptr && length->heading.unit.empty() &&
      lengths_are_bytes(offset, length->values)) {
    length->heading.unit = "bytes";
  }
  if (offset_unit.empty() && offsets_are_bytes(offset.values, length)) offset_unit = "bytes";
  if (length == nullptr || length->values.divisor() % kSectorBytes == 0 ||
      !run_on(offset.values, length->values)) {
    return;
  }
  if (offset_unit.empty()) offset_unit = length->heading.unit;
  if (length->heading.unit.empty()) length->heading.unit = offset_unit;
}

// A "block" is taken for 4 KiB unless it stands beside sectors, or is aligned as they are.
bool block_may_be_sector(const Table::Column& column, const Table::Column* other) {
  if (!column.heading.says_block || other == nullptr) return false;
  const std::uint64_t divisor = column.values.divisor();
  return other->heading.unit == "sectors" || (divisor != 0 && divisor % 8 == 0);
}

std::string why_no_unit(const Table::Column& column) {
  const Cells& cells = column.values.cells();
  const auto odd = std::ranges::find_if(cells, [](auto cell) { return !parse_whole(cell); });
  if (odd == cells.end()) return fmt::format("the unit of {} is not clear", in_quotes(column.name));
  return fmt::format("{} under {} is not a whole number in plain digits", in_quotes(*odd),
                     in_quotes(column.name));
}

void settle_extent(Table& table, Doubts& doubts) {
  Table::Column* offset = table.find(Role::Offset);
  Table::Column* length = table.find(Role::Length);
  if (offset == nullptr) {
    doubts.emplace_back("the header names no offset");
    return;
  }
  settle_units(*offset, length);
  for (const auto& [column, other] : {std::pair(offset, length), std::pair(length, offset)}) {
    if (column == nullptr) continue;
    if (block_may_be_sector(*column, other)) column->heading.unit = {};
    if (column->heading.unit.empty()) doubts.push_back(why_no_unit(*column));
  }
}

// Times of an unknown unit are left out, since no count depends on them.
void settle_times(Table& table) {
  for (auto& [values, name, heading] : table.columns) {
    if (!heading.is(Role::Time)) continue;
    if (heading.unit.empty()) heading.unit = values.date_unit();
    if (heading.unit.empty() && values.have_fractions()) heading.unit = "s";
    if (!values.rise() && values.date_unit().empty()) heading.unit = {};
  }
}

void settle_op(Table& table, Doubts& doubts) {
  for (Table::Column& column : table.columns) {
    if (table.find(Role::Op) == nullptr && !column.heading.role && !describe_ops(column).empty()) {
      column.heading.role = Role::Op;
    }
  }
  const Table::Column* op = table.find(Role::Op);
  if (op != nullptr && describe_ops(*op).empty()) {
    doubts.push_back(fmt::format("the codes under {} are not clear", in_quotes(op->name)));
  }
}

// Two lengths with units, such as sectors and bytes, say the same. Any other pair is a doubt.
void check_rivals(Table& table, Doubts& doubts) {
  for (Table::Column& column : table.columns) {
    for (const Role role : {Role::Op, Role::Offset, Role::Length}) {
      const Table::Column* first = table.find(role);
      if (!column.heading.is(role) || &column == first) continue;
      const bool agree = role == Role::Length && !first->heading.unit.empty() &&
                         !column.heading.unit.empty() &&
                         first->values.greatest() * bytes_in(first->heading.unit) ==
                             column.values.greatest() * bytes_in(column.heading.unit);
      if (!agree) {
        doubts.push_back(fmt::format("both {} and {} may be the {}", in_quotes(first->name),
                                     in_quotes(column.name), to_string(role)));
      }
      column.heading = {Role::Text};
    }
  }
}

// A column that is not understood is passed over, unless it could be one that is missing.
void check_unknown_columns(Table& table, Doubts& doubts) {
  constexpr std::size_t kMostOps = 8;
  for (const auto& [values, name, heading] : table.columns) {
    if (heading.role || values.count_up()) continue;
    const std::array<std::pair<Role, bool>, 3> could_be{{
        {Role::Op, values.distinct() <= kMostOps},
        {Role::Length, values.are_whole()},
        {Role::Volume, values.distinct() > 1 && values.repeat() && !values.have_fractions()},
    }};
    const auto* missing = std::ranges::find_if(
        could_be, [&](const auto& role) { return role.second && !table.find(role.first); });
    if (missing != could_be.end()) {
      doubts.push_back(fmt::format("{} may be the {}", in_quotes(name), to_string(missing->first)));
    }
  }
}

}  // namespace

std::vector<std::string> settle_headings(Table& table) {
  // A lone column of "pages" lists them, and does not count them.
  if (Heading& only = table.columns[0].heading; table.columns.size() == 1 &&
                                                only.is(Role::Length) &&
                                                (only.unit == "blocks" || only.unit == "sectors")) {
    only.role = Role::Offset;
  }
  Doubts doubts;
  check_rivals(table, doubts);
  settle_op(table, doubts);
  settle_extent(table, doubts);
  settle_times(table);
  check_unknown_columns(table, doubts);
  return doubts;
}

std::string_view describe_ops(const Table::Column& column) {
  std::vector<std::string_view> spellings{
      "op",
      "op:rwbs",
      "op:read=r/read:write=w/write:trim=t/d/trim/discard/unmap:flush=f/flush/sync/fsync",
      "op:read=rd:write=wr",
      "op:read=get:write=put/set",
      "op:read=diskread:write=diskwrite:flush=diskflush"};
  if (column.heading.is(Role::Op)) spellings.emplace_back("op:read=28/88:write=2a/8a:flush=35/91");
  if (column.heading.flagged_op) {
    spellings.emplace_back(column.heading.flagged_op == TraceOp::Write
                               ? "op:read=0/false/no:write=1/true/yes"
                               : "op:read=1/true/yes:write=0/false/no");
  }
  const auto count = [&](std::string_view spelling) { return count_ops(column.values, spelling); };
  const std::string_view best = std::ranges::max(spellings, {}, count);
  return 2 * count(best) > column.values.cells().size() ? best : "";
}

}  // namespace blkcache
