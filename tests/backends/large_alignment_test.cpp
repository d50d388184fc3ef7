// A filesystem that asks for direct I/O in large units, as OpenZFS does. The linker sends this
// program's calls of statx() here.
#include <gmock/gmock.h>
#include <sys/stat.h>

#include <filesystem>

#include "backends/file/file_backend.hpp"

namespace {
std::uint32_t pretended_alignment = 0;
}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the linker's names
extern "C" int __real_statx(int, const char*, int, unsigned, struct statx*);
extern "C" int __wrap_statx(int folder, const char* path, int flags, unsigned mask,
                            struct statx* status) {
  const int result = __real_statx(folder, path, flags, mask, status);
  if (result == 0 && pretended_alignment != 0) {
    status->stx_mask |= STATX_DIOALIGN;
    status->stx_dio_offset_align = pretended_alignment;
  }
  return result;
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace blkcache {
namespace {

TEST(LargeAlignmentTest, FallsBackToBufferedIoAndSaysSo) {
  const std::string path = testing::TempDir() + "large-alignment-" + std::to_string(::getpid());
  pretended_alignment = 128 << 10;
  const auto backend = open_file_backend({.path = path, .create_bytes = 1 << 20});
  pretended_alignment = 0;
  std::filesystem::remove(path);

  EXPECT_EQ(backend->alignment(), 1);
  EXPECT_THAT(backend->fallbacks(), testing::Contains(testing::HasSubstr("page cache")));
}

}  // namespace
}  // namespace blkcache
