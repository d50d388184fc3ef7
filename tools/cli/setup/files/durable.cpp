#include "tools/cli/setup/files/durable.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <cstdio>

#include "config/text.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

void sync_parent_of(const fs::path& path) {
  const fs::path folder = path.parent_path();
  check_call(::fsync(open_or_throw(folder, O_RDONLY | O_DIRECTORY).get()), "sync", folder);
}

}  // namespace

void check_call(long result, const char* doing, const fs::path& path) {
  if (result >= 0) return;
  const int error = errno;
  throw std::system_error(error, std::generic_category(),
                          fmt::format("cannot {} {}", doing, printable(path.native())));
}

UniqueFd open_or_throw(const fs::path& path, int flags, mode_t mode) {
  UniqueFd file(::open(path.c_str(), flags | O_CLOEXEC, mode));
  check_call(file.get(), "open", path);
  return file;
}

struct stat status_of(const fs::path& path) {
  struct stat status{};
  check_call(::lstat(path.c_str(), &status), "look at", path);
  return status;
}

std::string read_whole(const fs::path& file) {
  if (!fs::exists(file)) return "";
  const UniqueFd source = open_or_throw(file, O_RDONLY);
  std::string text;
  std::array<char, 4096> piece{};
  while (const ssize_t count = ::read(source.get(), piece.data(), piece.size())) {
    check_call(count, "read", file);
    text.append(piece.data(), count);
  }
  return text;
}

void write_durably(const fs::path& file, const std::string& text) {
  const fs::path real = fs::weakly_canonical(file);
  const fs::path draft = real.parent_path() / ('.' + real.filename().string() + ".blkcache-new");
  struct stat like{.st_mode = 0644, .st_uid = ::geteuid(), .st_gid = ::getegid()};
  if (fs::exists(real)) like = status_of(real);

  const UniqueFd out = open_or_throw(draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
  for (std::string_view rest = text; !rest.empty();) {
    const ssize_t count = ::write(out.get(), rest.data(), rest.size());
    check_call(count, "write", draft);
    rest.remove_prefix(count);
  }
  check_call(::fchown(out.get(), like.st_uid, like.st_gid), "set the owner of", draft);
  check_call(::fchmod(out.get(), like.st_mode & ALLPERMS), "set the mode of", draft);
  check_call(::fsync(out.get()), "sync", draft);
  rename_durably(draft, real);
}

void rename_durably(const fs::path& from, const fs::path& to) {
  check_call(::rename(from.c_str(), to.c_str()), "write", to);
  sync_parent_of(to);
}

void remove_durably(const fs::path& path) {
  if (::remove(path.c_str()) == 0) {
    sync_parent_of(path);
  } else if (errno != ENOENT && errno != ENOTEMPTY) {
    check_call(-1, "delete", path);
  }
}

void make_folder_durably(const fs::path& folder, mode_t mode) {
  if (!fs::exists(folder.parent_path())) make_folder_durably(folder.parent_path());
  if (!fs::is_directory(folder)) check_call(::mkdir(folder.c_str(), mode), "make", folder);
  sync_parent_of(folder);
}

void exchange_durably(const fs::path& one, const fs::path& other) {
  check_call(::renameat2(AT_FDCWD, one.c_str(), AT_FDCWD, other.c_str(), RENAME_EXCHANGE), "move",
             one);
  sync_parent_of(one);
  sync_parent_of(other);
}

void sync_filesystem_of(const fs::path& path) {
  check_call(::syncfs(open_or_throw(path, O_RDONLY).get()), "sync", path);
}

}  // namespace blkcache::setup
