#include "tools/cli/setup/files/tree.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/host/program.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

void add_to_survey(dev_t filesystem, const fs::path& folder, TreeSurvey& survey) {
  constexpr std::uint64_t kBlockBytes = 4096;
  for (const std::string& name : names_in(folder)) {
    struct stat status{};
    const int result = ::lstat((folder / name).c_str(), &status);
    if (result != 0 && errno == ENOENT) continue;  // the folder may be in use
    check_call(result, "look at", folder / name);
    const std::uint64_t blocks = (status.st_blocks * S_BLKSIZE + kBlockBytes - 1) / kBlockBytes;
    survey.files += 1;
    survey.bytes += blocks * kBlockBytes / (S_ISDIR(status.st_mode) ? 1 : status.st_nlink);
    survey.fingerprint = std::hash<std::string>{}(
        fmt::format("{} {} {} {} {} {}", survey.fingerprint, name, status.st_ino, status.st_size,
                    status.st_ctim.tv_sec, status.st_ctim.tv_nsec));
    if (!S_ISDIR(status.st_mode)) continue;
    if (status.st_dev != filesystem && survey.foreign_folder.empty())
      survey.foreign_folder = folder / name;
    add_to_survey(filesystem, folder / name, survey);
  }
}

void delete_within(dev_t filesystem, const fs::path& path) {
  const struct stat status = status_of(path);
  if (S_ISDIR(status.st_mode)) {
    if (status.st_dev != filesystem)
      throw std::runtime_error(path.string() + " is another filesystem, so it was not deleted");
    set_immutable(path, false);
    for (const std::string& name : names_in(path)) delete_within(filesystem, path / name);
  }
  if (::remove(path.c_str()) == 0) return;
  if (S_ISREG(status.st_mode)) set_immutable(path, false);
  check_call(::remove(path.c_str()), "delete", path);
}

}  // namespace

std::vector<std::string> names_in(const fs::path& folder) {
  std::vector<std::string> names;
  for (const auto& entry : fs::directory_iterator(folder)) names.push_back(entry.path().filename());
  std::ranges::sort(names);
  return names;
}

// A move changes the top folder's ctime, so that is left out.
TreeSurvey survey_tree(const fs::path& folder) {
  const struct stat top = status_of(folder / ".");
  TreeSurvey survey{.fingerprint = std::hash<std::string>{}(
                        fmt::format("{} {} {}", top.st_mode, top.st_uid, top.st_gid))};
  add_to_survey(top.st_dev, folder, survey);
  return survey;
}

void copy_tree(const fs::path& from, const fs::path& to) {
  run_program({"cp", "--archive", "--no-target-directory", "--", from / ".", to});
  sync_filesystem_of(to);
}

void copy_folders_alone(const fs::path& from, const fs::path& to) {
  for (const std::string& name : names_in(from)) {
    if (!S_ISDIR(status_of(from / name).st_mode)) continue;
    fs::create_directory(to / name);
    copy_folders_alone(from / name, to / name);
  }
  const struct stat status = status_of(from);
  check_call(::lchown(to.c_str(), status.st_uid, status.st_gid), "set the owner of", to);
  check_call(::chmod(to.c_str(), status.st_mode & ALLPERMS), "set the mode of", to);
}

void delete_tree(const fs::path& folder) {
  if (fs::exists(fs::symlink_status(folder))) delete_within(status_of(folder).st_dev, folder);
}

void set_immutable(const fs::path& path, bool is_immutable) {
  const UniqueFd file = open_or_throw(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  int flags = 0;
  if (::ioctl(file.get(), FS_IOC_GETFLAGS, &flags) != 0) return;
  int wanted = is_immutable ? flags | FS_IMMUTABLE_FL : flags & ~(FS_IMMUTABLE_FL | FS_APPEND_FL);
  if (wanted != flags) ::ioctl(file.get(), FS_IOC_SETFLAGS, &wanted);
}

}  // namespace blkcache::setup
