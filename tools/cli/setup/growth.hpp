#pragma once

#include <cstdint>

#include "tools/cli/setup/record.hpp"

namespace blkcache::setup {

// Enlarges a folder's image, and its filesystem as soon as the kernel's driver allows. Whatever is
// left undone, the next mount does.
void grow_folder(Record& record, std::uint64_t image_bytes);

}  // namespace blkcache::setup
