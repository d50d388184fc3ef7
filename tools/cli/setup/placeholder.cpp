#include "tools/cli/setup/placeholder.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>

#include <algorithm>
#include <fstream>

#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/files/tree.hpp"
#include "tools/cli/setup/host/mounts.hpp"
#include "tools/cli/setup/instance.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

constexpr const char* kNoteName = "NOT-MOUNTED.txt";
constexpr const char* kNote =
    R"(The files of this folder are not lost. `blkcache setup` has moved them into the image
{image}, which is not mounted just now.

To see why:                  blkcache list; journalctl -b -u blkcached@{name}
To finish an unfinished job: blkcache setup --resume
To put the folder back:      blkcache remove {name}

Without blkcache, `mount -o loop,ro` shows the image, which is a plain ext4. After a crash or a
power cut, it is whole only once `blkcache journal recover --instance {name}` has run.
)";

}  // namespace

void make_placeholder(const Record& record, const fs::path& at) {
  make_folder_durably(at);
  std::ofstream note(at / kNoteName);
  note << fmt::format(kNote, fmt::arg("image", record.image().string()),
                      fmt::arg("name", record.name));
  if (!note.flush()) check_call(-1, "write", at / kNoteName);
  sync_filesystem_of(at);
}

bool seal_placeholder(const Record& record) {
  set_immutable(record.path, true);
  return names_in(record.path) == std::vector<std::string>{kNoteName};
}

void open_placeholder_for_logs(const Record& record) {
  const fs::path folder = record.path;
  if (!is_within(folder, "/var/log")) return;
  // A clone of the parent's mount has nothing mounted on it.
  const UniqueFd parent(
      ::open_tree(AT_FDCWD, folder.parent_path().c_str(), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
  check_call(parent.get(), "look under", folder);
  const fs::path placeholder = fmt::format("/proc/self/fd/{}", parent.get()) / folder.filename();
  set_immutable(placeholder, false);
  copy_folders_alone(folder, placeholder);
}

void retire_placeholder(const Record& record, const fs::path& at) {
  if (!fs::exists(at)) return;
  const bool has_files =
      std::ranges::any_of(fs::recursive_directory_iterator(at), [&](const auto& entry) {
        return !fs::is_directory(entry.symlink_status()) && entry.path() != at / kNoteName;
      });
  if (!has_files) return delete_tree(at);

  const fs::path kept = keep_for_user(record, at, "strays");
  say(fmt::format("Files that were written to {} while it was not mounted are kept in {}.",
                  record.path, kept.string()));
}

}  // namespace blkcache::setup
