#pragma once

#include <string>

namespace blkcache::setup {

// Replays `configured`, which may be empty, and every other journal that a crash has left for the
// store. Throws with the cause unless the store then holds everything by itself.
void recover_store(const std::string& store, const std::string& configured);

// Whether a crash has left a journal for the store.
bool awaits_recovery(const std::string& store);

}  // namespace blkcache::setup
