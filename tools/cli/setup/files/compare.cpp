#include "tools/cli/setup/files/compare.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include <map>
#include <sstream>

#include "config/text.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/files/tree.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;

// The others are settings of one kind of filesystem, such as btrfs.compression.
bool travels_with_a_file(const std::string& attribute) {
  return attribute.starts_with("user.") || attribute.starts_with("security.") ||
         attribute.starts_with("system.posix_acl_") ||
         (attribute.starts_with("trusted.") && !attribute.starts_with("trusted.SGI_"));
}

std::map<std::string, std::string> attributes_of(const fs::path& path) {
  const ssize_t needed = ::llistxattr(path.c_str(), nullptr, 0);
  if (needed == 0 || (needed < 0 && errno == ENOTSUP)) return {};
  std::string buffer(XATTR_SIZE_MAX, '\0');
  const auto filled = [&](ssize_t size) {
    check_call(size, "read the attributes of", path);
    return buffer.substr(0, size);
  };
  std::map<std::string, std::string> attributes;
  std::istringstream names(filled(::llistxattr(path.c_str(), buffer.data(), buffer.size())));
  for (std::string name; std::getline(names, name, '\0');) {
    if (!travels_with_a_file(name)) continue;
    attributes[name] =
        filled(::lgetxattr(path.c_str(), name.c_str(), buffer.data(), buffer.size()));
  }
  return attributes;
}

// Skips what is a hole in both, since a file such as lastlog can have terabytes of that.
bool has_same_contents(const fs::path& original, const fs::path& copy, off_t size) {
  constexpr off_t kPieceBytes = 1 << 20;
  const UniqueFd one = open_or_throw(original, O_RDONLY | O_NOFOLLOW);
  const UniqueFd other = open_or_throw(copy, O_RDONLY | O_NOFOLLOW);
  ::posix_fadvise(other.get(), 0, 0, POSIX_FADV_DONTNEED);
  const auto next_data = [size](const UniqueFd& file, off_t from) {
    const off_t found = ::lseek(file.get(), from, SEEK_DATA);
    if (found >= 0) return found;
    return errno == ENXIO ? size : from;
  };
  for (off_t at = 0; (at = std::min(next_data(one, at), next_data(other, at))) < size;) {
    const auto length = static_cast<std::size_t>(std::min(kPieceBytes, size - at));
    const auto piece = [&](const UniqueFd& file, const fs::path& path) {
      std::string bytes(length, '\0');
      const ssize_t count = ::pread(file.get(), bytes.data(), length, at);
      check_call(count, "read", path);
      bytes.resize(count);
      return bytes;
    };
    const std::string expected = piece(one, original);
    if (expected.empty() || expected != piece(other, copy)) return false;
    at += static_cast<off_t>(expected.size());
  }
  return true;
}

class Comparison {
 public:
  Comparison(const fs::path& original, const fs::path& copy) : original_(original), copy_(copy) {}

  std::string difference_under(const fs::path& name) {
    const struct stat status = status_of(original_ / name);
    if (const char* aspect = aspect_that_differs(name, status)) {
      return fmt::format("{} differs in its {}", in_quotes(name.lexically_normal().native()),
                         aspect);
    }
    if (!S_ISDIR(status.st_mode)) return "";
    for (const std::string& child : names_in(original_ / name))
      if (std::string found = difference_under(name / child); !found.empty()) return found;
    return "";
  }

 private:
  const char* aspect_that_differs(const fs::path& name, const struct stat& one) {
    const fs::path original = original_ / name;
    const fs::path copy = copy_ / name;
    const struct stat other = status_of(copy);
    if (one.st_mode != other.st_mode || one.st_rdev != other.st_rdev) return "kind or mode";
    if (one.st_uid != other.st_uid || one.st_gid != other.st_gid) return "owner";
    if (S_ISDIR(one.st_mode) && names_in(original) != names_in(copy)) return "list of files";
    if (S_ISLNK(one.st_mode) && fs::read_symlink(original) != fs::read_symlink(copy))
      return "target";
    if (!S_ISDIR(one.st_mode) && !has_same_links(one, other)) return "hard links";
    if (S_ISREG(one.st_mode) &&
        (one.st_size != other.st_size || !has_same_contents(original, copy, one.st_size))) {
      return "contents";
    }
    if (attributes_of(original) != attributes_of(copy)) return "ACL or extended attributes";
    // Some filesystems keep whole seconds.
    return one.st_mtim.tv_sec != other.st_mtim.tv_sec ? "modification time" : nullptr;
  }

  // Two names share a file in the copy if, and only if, they do in the original.
  bool has_same_links(const struct stat& one, const struct stat& other) {
    if (one.st_nlink == 1 && other.st_nlink == 1) return true;
    return copy_of_.emplace(one.st_ino, other.st_ino).first->second == other.st_ino &&
           original_of_.emplace(other.st_ino, one.st_ino).first->second == one.st_ino;
  }

  const fs::path& original_;
  const fs::path& copy_;
  std::map<ino_t, ino_t> copy_of_;
  std::map<ino_t, ino_t> original_of_;
};

}  // namespace

std::string first_difference(const fs::path& original, const fs::path& copy) {
  return Comparison(original, copy).difference_under(".");
}

}  // namespace blkcache::setup
