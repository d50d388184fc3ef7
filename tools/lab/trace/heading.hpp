#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "tools/lab/trace/layout.hpp"

namespace blkcache {

// What the name of a column says about it.
struct Heading {
  std::optional<Role> role;           // none if the name is not understood; Text if it is of no use
  std::string_view unit;              // as --columns spells it; empty if the name gives none
  bool says_block = false;            // which some take for 512 bytes, and others for 4 KiB
  std::optional<TraceOp> flagged_op;  // what 1 means under a name such as is_write

  bool is(Role wanted) const { return role == wanted; }
  bool matters() const { return role && Column{.role = *role}.matters(); }
};

// Understands "offset_bytes", "Size (KiB)", "nrSectors" and the like. A name with any word that is
// not known, such as "end_sector", is not understood.
Heading read_heading(std::string_view name);

}  // namespace blkcache
