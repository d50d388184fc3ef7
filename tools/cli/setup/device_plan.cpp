#include <fmt/core.h>

#include "config/units.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/device_lines.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/setup/plan.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

void describe_users_of_stack(Sentences& plan, const DeviceStack& stack) {
  for (const Mount& mount : stack.mounts())
    describe_users(plan, mount.target, users_of_mount(mount.target));
}

}  // namespace

Record plan_device(const fs::path& device, const SetupOptions& options) {
  if (options.size) throw UsageError("--size is for the image of a folder: a device has its own");
  const DeviceStack stack(device);
  const BlockDevice& bottom = stack.devices().at(0);
  Record record{.name = choose_name(fs::path(bottom.node()).filename(), options),
                .path = lasting_name(bottom, device)};
  record.home = fs::path(kStateFolder) / record.name;
  if (options.mount) {
    record.new_mount = fs::weakly_canonical(fs::absolute(*options.mount) / "").parent_path();
    if (fs::exists(*options.mount)) record.new_mount = fs::canonical(*options.mount);
  }
  refuse_unfit_text(record.path);
  refuse_unfit_device(stack, record.new_mount);
  if (options.mount) refuse_unfit_mount(record, bottom);
  choose_cache(record, bottom.size_bytes(), options);
  return record;
}

Sentences describe_device_setup(const Record& record) {
  const DeviceStack stack(record.path);
  const BlockDevice& bottom = stack.devices().at(0);
  const std::string type = content_type(bottom);
  Sentences plan{
      fmt::format("Offer {} ({}{}) as {}, and leave what is on it as it is.", record.path,
                  format_size(bottom.size_bytes()), type.empty() ? "" : ", " + type, record.link()),
      describe_cache(record), describe_mode(record)};
  if (record.path == bottom.node() || record.path.starts_with("/dev/disk/by-path/"))
    plan.emplace_back(
        "Know the device by that name alone, since udev has no serial number for it.");
  for (const auto& [old_line, entry] : changes_for_device(record, read_fstab())) {
    plan.push_back(old_line.empty() ? "Add to /etc/fstab: " + entry.to_line()
                                    : fmt::format("In /etc/fstab, replace: {}\n    with: {}",
                                                  old_line, entry.to_line()));
  }
  for (const Mount& mount : stack.mounts())
    plan.push_back(
        fmt::format("Unmount {}, and mount it through the cache.", mount.target.string()));
  plan.emplace_back("Start the cache, now and at every boot.");
  describe_users_of_stack(plan, stack);
  return plan;
}

Sentences describe_device_removal(const Record& record) {
  const DeviceStack stack(record.link());
  Sentences plan;
  for (const Mount& mount : stack.mounts())
    plan.push_back(fmt::format("Unmount {}.", mount.target.string()));
  plan.push_back(fmt::format("Stop the cache, so that {} holds everything.", record.path));
  plan.emplace_back(
      fs::exists(record.path)
          ? "Put back the lines that /etc/fstab had, where they still fit, and mount them."
          : "Put back the lines that /etc/fstab had, with nofail, as the device is missing.");
  plan.push_back(fmt::format("Delete the journal and {}.", config_file(record.name).string()));
  describe_users_of_stack(plan, stack);
  return plan;
}

}  // namespace blkcache::setup
