#include "tools/cli/setup/growth.hpp"

#include <fmt/core.h>

#include "config/host.hpp"
#include "config/units.hpp"
#include "tools/cli/setup/files/image.hpp"
#include "tools/cli/setup/host/device_stack.hpp"
#include "tools/cli/setup/host/program.hpp"
#include "tools/cli/setup/host/systemd.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/instance.hpp"
#include "tools/cli/setup/journald.hpp"

namespace blkcache::setup {

void grow_folder(Record& record, std::uint64_t image_bytes) {
  reserve_image(record.image(), image_bytes);
  record.image_bytes = image_bytes;
  write_journald_limit(record);
  save_record(record);

  start_daemon(record.name);
  run_program({"systemctl", "reload", unit_of(record.name)});
  if (storage_bytes(record.link()) < image_bytes) {  // ublk before Linux 6.16 cannot grow
    try {
      DeviceStack(record.link()).release();
    } catch (const InUse& users) {
      return say(fmt::format("{}, so it gets its new room at the next boot.", users.what()));
    }
    stop_daemon(record.name);
    start_daemon(record.name);
  }
  mount_at(record.path);
  let_mount_settle(record.path);
  run_program({"resize2fs", std::filesystem::canonical(record.link())});
  say(fmt::format("{} now has an image of {}.", record.path, format_size(image_bytes)));
}

}  // namespace blkcache::setup
