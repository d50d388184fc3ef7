#include "tools/lab/trace/layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <optional>

#include "config/units.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

template <typename Value>
struct Named {
  std::string_view name;
  Value value;
};

constexpr auto kRoles = std::to_array<Named<Role>>({{"time", Role::Time},
                                                    {"volume", Role::Volume},
                                                    {"op", Role::Op},
                                                    {"offset", Role::Offset},
                                                    {"length", Role::Length},
                                                    {"number", Role::Number},
                                                    {"process", Role::Process},
                                                    {"-", Role::Text}});
constexpr auto kAddressUnits = std::to_array<Named<std::uint64_t>>({{"bytes", 1},
                                                                    {"sectors", kSectorBytes},
                                                                    {"kib", 1024},
                                                                    {"mib", 1 << 20},
                                                                    {"blocks", kTraceBlockBytes}});
constexpr auto kTimeUnits = std::to_array<Named<long double>>(
    {{"s", 1e6L}, {"ms", 1e3L}, {"us", 1}, {"ticks", 0.1L}, {"ns", 1e-3L}});
constexpr auto kOpNames = std::to_array<Named<TraceOp>>({{"read", TraceOp::Read},
                                                         {"write", TraceOp::Write},
                                                         {"trim", TraceOp::Trim},
                                                         {"flush", TraceOp::Flush}});

template <typename Value, std::size_t Size>
const Named<Value>& look_up(const std::array<Named<Value>, Size>& table, std::string_view name,
                            std::string_view what) {
  std::string known;
  for (const auto& entry : table) {
    if (entry.name == name) return entry;
    known += fmt::format("{}{}", known.empty() ? "" : ", ", entry.name);
  }
  throw ValueError(
      fmt::format("--columns: unknown {} {}; use one of {}", what, in_quotes(name), known));
}

// "key=value" as its two halves; the value is empty if there is none.
std::pair<std::string_view, std::string_view> key_and_value(std::string_view text) {
  const std::size_t equals = text.find('=');
  if (equals == std::string_view::npos) return {trim_blanks(text), {}};
  return {trim_blanks(text.substr(0, equals)), trim_blanks(text.substr(equals + 1))};
}

void apply_column_option(Column& column, std::string_view option) {
  const auto [key, value] = key_and_value(option);
  if (column.role == Role::Time) {
    const auto& unit = look_up(kTimeUnits, option, "time unit");
    column.unit = unit.name;
    column.unit_us = unit.value;
  } else if (column.role == Role::Offset || column.role == Role::Length) {
    const auto& unit = look_up(kAddressUnits, option, "unit");
    column.unit = unit.name;
    column.unit_bytes = unit.value;
  } else if (column.role == Role::Op && option == "rwbs") {
    column.op_code = OpCode::Rwbs;
  } else if (column.role == Role::Op && value == "odd" && (key == "read" || key == "write")) {
    column.op_code = key == "read" ? OpCode::OddReads : OpCode::OddWrites;
  } else if (column.role == Role::Op && !value.empty()) {
    for (const std::string_view word : split_at(value, '/')) {
      column.op_words.emplace_back(word, look_up(kOpNames, key, "operation").value);
    }
  } else {
    throw ValueError(
        fmt::format("--columns: {} does not apply to \"{}\"; time, offset and length take a unit, "
                    "and op takes codes, as in op:read=0:write=1",
                    in_quotes(option), to_string(column.role)));
  }
}

// ROLE[=HEADER][:OPTION...]
Column describe_column(std::string_view text) {
  const Cells parts = split_at(text, ':');
  const auto [role, header] = key_and_value(parts[0]);
  Column column{.role = look_up(kRoles, role, "column").value, .header = std::string(header)};
  if (column.role == Role::Time) column.unit = "s";
  if (column.role == Role::Offset || column.role == Role::Length) column.unit = "bytes";
  for (std::size_t i = 1; i < parts.size(); ++i) apply_column_option(column, trim_blanks(parts[i]));
  if (column.role == Role::Op && column.op_words.empty()) {
    for (const std::string_view usual :
         {"read=r/read", "write=w/write", "trim=trim/discard", "flush=flush/sync"}) {
      apply_column_option(column, usual);
    }
  }
  return column;
}

// A last column of "..." stands for any number of further cells.
Layout describe(std::string_view name, std::string_view description, Quirk quirk = Quirk::None) {
  Layout layout{.name = std::string(name), .description = lower_case(description), .quirk = quirk};
  for (const std::string_view text : split_at(layout.description, ',')) {
    if (text == "...") return layout;
    Column& column = layout.columns.emplace_back(describe_column(text));
    column.index = layout.columns.size() - 1;
    if (!column.is_free_text()) layout.min_cells = layout.columns.size();
  }
  layout.max_cells = layout.columns.size();
  return layout;
}

}  // namespace

const std::vector<Layout>& built_in_layouts() {
  static const std::vector<Layout> layouts{
      describe(
          "blkreplay",
          "time=start,offset=sector:sectors,length=length:sectors,op=op:read=r/ra:write=w,..."),
      describe("msr",
               "time=timestamp:ticks,volume=hostname,volume=disknumber,op=type,offset=offset,"
               "length=size,number=responsetime"),
      describe("spc", "volume=asu,offset=lba:sectors,length=size,op=opcode,time=timestamp,..."),
      describe("fiu", "time:ns,number,process,offset:sectors,length:sectors,op,volume,volume,-"),
      describe("cloudphysics",
               "number=version,time=time,op=op:read=28/08/8/a8/88:write=2a/0a/a/aa/8a:flush=35/91,"
               "length=size,offset=lbn:sectors"),
      describe("biotracer",
               "offset:sectors,length:sectors,number,op:write=odd,time,number,number,number",
               Quirk::Biotracer),
      describe("sectors", "op,offset:sectors", Quirk::UnknownSector),
      describe("lis", "offset:blocks,length:blocks,number,number"),
      describe("blocks", "offset:blocks", Quirk::BlockKeys),
      describe("page-cache",
               "time:ns,op:read=page-read:write=page-write,volume,offset:blocks,length:blocks"),
      describe("tencent",
               "time=timestamp,offset=offset:sectors,length=size:sectors,"
               "op=iotype:read=0:write=1,volume=volumeid"),
      describe("alibaba",
               "volume=device_id,op=opcode,offset=offset,length=length,time=timestamp:us"),
      describe("systor", "time=timestamp,-,op=iotype,volume=lun,offset=offset,length=size",
               Quirk::BlankOps),
      describe("disksim", "time:ms,volume,offset:sectors,length:sectors,op:read=odd"),
  };
  return layouts;
}

Layout describe_csv(std::string_view description) {
  Layout layout = describe("csv", description, Quirk::BlankOps);
  // Only the number of columns tells how many words a process has in its name.
  if (layout.find(Role::Process) == nullptr) layout.max_cells = Layout().max_cells;
  for (const Role role : {Role::Time, Role::Op, Role::Offset, Role::Length}) {
    const auto count = std::ranges::count(layout.columns, role, &Column::role);
    if (count > 1 || (count == 0 && role == Role::Offset)) {
      throw ValueError(fmt::format("--columns: name one {} column", to_string(role)));
    }
  }
  const auto named = [](const Column& column) { return !column.header.empty(); };
  if (std::ranges::any_of(layout.columns, named)) {
    if (!std::ranges::all_of(layout.columns, named)) {
      throw ValueError("--columns: give every column its name in the header, or none");
    }
    layout.quirk = Quirk::NeedsHeader;
  }
  return layout;
}

const Column* Layout::find(Role role) const {
  const auto found = std::ranges::find(columns, role, &Column::role);
  return found == columns.end() ? nullptr : &*found;
}

std::uint64_t bytes_in(std::string_view unit) { return look_up(kAddressUnits, unit, "unit").value; }

std::string_view to_string(Role role) {
  return std::ranges::find(kRoles, role, &Named<Role>::value)->name;
}

}  // namespace blkcache
