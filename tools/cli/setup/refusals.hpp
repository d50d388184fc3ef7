#pragma once

#include <cstdint>
#include <filesystem>
#include <string>

#include "tools/cli/setup/files/tree.hpp"
#include "tools/cli/setup/host/device_stack.hpp"
#include "tools/cli/setup/record.hpp"

// What setup will not do. Each changes nothing, and throws with the reason and the way out.
namespace blkcache::setup {

// Text that fstab, YAML or a unit cannot hold, however it is escaped.
void refuse_unfit_text(const std::string& path);
void refuse_unfit_name(const std::string& name);
void refuse_unfit_folder(const std::filesystem::path& folder);
void refuse_long_mount_point(const std::string& path);
// By mounts, fstab, swap or an instance other than `own_name`.
void refuse_entangled_folder(const std::filesystem::path& folder, const std::string& own_name);
void refuse_subvolume_within(const TreeSurvey& folder);
void refuse_swap(const DeviceStack& stack, const std::string& node);
void refuse_unfit_device(const DeviceStack& stack, const std::string& new_mount);
void refuse_unfit_mount(const Record& record, const BlockDevice& device);
// For a place that the user chose.
void refuse_unfit_journal(const Record& record);

std::uint64_t least_image_bytes(const TreeSurvey& folder);
void refuse_too_small_an_image(const Record& record, const TreeSurvey& folder);

// What can be taken where `path` is or would be, and still leave the system some room.
std::uint64_t room_at(const std::filesystem::path& path);
void refuse_without_room(const std::filesystem::path& path, std::uint64_t bytes,
                         const std::string& purpose);

}  // namespace blkcache::setup
