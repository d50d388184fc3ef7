#pragma once

#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/record.hpp"

// Moves a folder into its image, or back out. At every moment the record's phase says which copy
// counts, and that copy is whole and stable. Each function goes on from whatever phase it finds,
// and throws InUse if the folder has users.
namespace blkcache::setup {

void move_folder_in(Record& record);
void move_folder_out(Record& record);

FstabEntry folder_entry(const Record& record);

}  // namespace blkcache::setup
