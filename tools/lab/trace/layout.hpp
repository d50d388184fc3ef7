#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tools/lab/trace/request.hpp"

namespace blkcache {

enum class Role : std::uint8_t { Text, Process, Number, Time, Volume, Op, Offset, Length };

// How an op column tells its operation.
enum class OpCode : std::uint8_t { Words, Rwbs, OddReads, OddWrites };

struct Column {
  Role role = Role::Text;
  std::size_t index = 0;
  std::string header;     // in lower case; a header row that has this name overrides the index
  std::string_view unit;  // as --columns spells it
  std::uint64_t unit_bytes = 1;
  long double unit_us = 1e6;
  OpCode op_code = OpCode::Words;
  std::vector<std::pair<std::string, TraceOp>> op_words;  // in lower case

  bool is_free_text() const { return role == Role::Text || role == Role::Process; }
  // Whether a request takes anything from it.
  bool matters() const { return !is_free_text() && role != Role::Number; }
};

// What sets a format apart beyond its columns.
enum class Quirk : std::uint8_t {
  None,
  NeedsHeader,    // the columns are known by their names alone; an op may be blank
  BlankOps,       // a row with a blank op is skipped
  Biotracer,      // lengths are padded
  UnknownSector,  // sector -1 stands for an address that the tracer could not find
  BlockKeys,      // block numbers use all 64 bits; a lone * is a marker
};

// A trace format that is a table with one request in each row.
struct Layout {
  std::string name;
  std::string description;  // the columns, as --columns takes them
  std::vector<Column> columns;
  std::size_t min_cells = 0;
  std::size_t max_cells = std::numeric_limits<std::size_t>::max();
  Quirk quirk = Quirk::None;
  std::string header_line;         // the line that the layout was made from, if any
  std::vector<std::string> notes;  // what was assumed in detecting it

  // The first column in that role, or null.
  const Column* find(Role role) const;
};

const std::vector<Layout>& built_in_layouts();

// Reads a --columns value, such as "time:us,-,op:read=0:write=1,offset:sectors,length".
// Throws ValueError.
Layout describe_csv(std::string_view description);

std::string_view to_string(Role role);

// The size of a unit of offsets and lengths, such as "sectors".
std::uint64_t bytes_in(std::string_view unit);

}  // namespace blkcache
