#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/xattr.h>

#include <fstream>
#include <sstream>

#include "daemon/layers/journal/notes.hpp"
#include "tools/cli/exit_status.hpp"
#include "tools/cli/setup/device_lines.hpp"
#include "tools/cli/setup/files/compare.hpp"
#include "tools/cli/setup/files/durable.hpp"
#include "tools/cli/setup/files/tree.hpp"
#include "tools/cli/setup/host/fstab.hpp"
#include "tools/cli/setup/host/users.hpp"
#include "tools/cli/setup/recovery.hpp"
#include "tools/cli/setup/refusals.hpp"

namespace blkcache::setup {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

constexpr const char* kOld = "UUID=1234\t/mnt/my\\040data/  ext4  noatime  0  2  # mine";

std::string fstab_text() {
  return std::string("# note\n\n/dev/a / ext4\n") + kOld + "\nnone /tmp tmpfs\n";
}

FstabChange change_to_link(const Fstab& fstab) {
  FstabEntry entry = fstab.lines().at(1).entry;
  entry.source = "/dev/blkcache/sd";
  return {kOld, entry};
}

TEST(FstabTest, OddPathComesBackAsTheSameText) {
  const FstabEntry odd{.source = "#a b", .target = "/x\ty\n\\040 \"z\" 100%"};
  const std::vector<Fstab::Line> lines = Fstab(odd.to_line()).lines();
  ASSERT_EQ(lines.size(), 1);
  EXPECT_EQ(lines[0].entry.source, odd.source);
  EXPECT_EQ(lines[0].entry.target, odd.target);
}

TEST(FstabTest, ChangesAreMadeOnceAndUndoneByteForByte) {
  Fstab fstab(fstab_text());
  const FstabChange change = change_to_link(fstab);
  for (int time = 0; time < 2; ++time) {
    fstab.apply("sd", change);
    fstab.apply("sd", {.entry = {.source = "/dev/blkcache/sd", .target = "/new: place"}});
  }
  EXPECT_THAT(fstab.text(),
              HasSubstr("\n/dev/blkcache/sd /mnt/my\\040data ext4 noatime 0 2\nnone"));
  EXPECT_EQ(fstab.entries_of("sd").size(), 2);
  fstab.undo("s");
  EXPECT_EQ(fstab.lines().size(), 4);
  fstab.undo("sd");
  EXPECT_EQ(fstab.text(), fstab_text());
}

TEST(FstabTest, UndoSparesWhatTheUserHasPutInOurLinesPlace) {
  Fstab fstab(fstab_text());
  fstab.apply("sd", change_to_link(fstab));
  fstab.replace(fstab.lines().at(1).text, {.source = "/dev/b", .target = "/other"});
  fstab.undo("sd");
  EXPECT_EQ(fstab.text(),
            "# note\n\n/dev/a / ext4\n/dev/b /other auto defaults 0 0\nnone /tmp tmpfs\n");
}

// What `remove` makes of our line, once it has this source. The disk is there, and has no UUID.
std::string line_after_removal(const std::string& source) {
  Fstab fstab(fstab_text());
  fstab.apply("sd", change_to_link(fstab));
  fstab.replace(fstab.lines().at(1).text,
                {.source = source,
                 .target = "/mnt/my data",
                 .options = {"nofail", "x-systemd.requires=blkcached@sd.service"}});
  take_cache_out(fstab, {.name = "sd", .path = "/dev/null"});
  EXPECT_THAT(fstab.text(), testing::Not(HasSubstr("blkcache")));
  return fstab.lines().at(1).text;
}

TEST(DeviceLinesTest, UuidThatTheDiskNoLongerHasDoesNotComeBack) {
  EXPECT_EQ(line_after_removal("/dev/blkcache/sd"), "/dev/null /mnt/my\\040data auto nofail 0 0");
}

TEST(DeviceLinesTest, ReplacementDiskKeepsItsMountPoint) {
  EXPECT_EQ(line_after_removal("UUID=5678"), "UUID=5678 /mnt/my\\040data auto nofail 0 0");
}

TEST(DeviceLinesTest, BindMountsAndInnerMountsNeedTheDiskAndNeighboursDoNot) {
  const Fstab fstab(
      "/users/web /web none bind\n/disk/users /users none bind\n/dev/b /disk/inner ext4\n"
      "/dev/c /disk ext4 noauto\n/disk2/x /x none bind\n/dev/a / ext4\n");
  std::vector<std::string> targets;
  for (const Fstab::Line& line : lines_needing({"/disk"}, fstab))
    targets.push_back(line.entry.target);
  EXPECT_THAT(targets, testing::UnorderedElementsAre("/users", "/web", "/disk/inner"));
}

TEST(UsersTest, ExportsInAndAboveAFolderReachIt) {
  std::istringstream etab(
      "/nas\t*(rw)\n/nas/a\\040b/in\t*(rw)\n/nas/a\t*(rw)\n/other\t*(rw,crossmnt)\n");
  EXPECT_THAT(exports_reaching("/nas/a b", etab), testing::ElementsAre("/nas", "/nas/a b/in"));
}

TEST(RefusalsTest, MountPointMustFitInAUnitName) {
  EXPECT_NO_THROW(refuse_long_mount_point('/' + std::string(232, 'a')));
  EXPECT_THROW(refuse_long_mount_point('/' + std::string(233, 'a')), UsageError);
  EXPECT_NO_THROW(refuse_long_mount_point('/' + std::string(58, '\xd0')));
  EXPECT_THROW(refuse_long_mount_point('/' + std::string(59, '\xd0')), UsageError);
}

class TreeTest : public testing::Test {
 protected:
  void SetUp() override {
    std::string name = fs::temp_directory_path() / "blkcache-tree-XXXXXX";
    ASSERT_NE(::mkdtemp(name.data()), nullptr);
    top_ = name;
    fs::create_directories(original() / "sub");
    std::ofstream(original() / "sub/file") << "text";
    fs::create_hard_link(original() / "sub/file", original() / "twin");
    fs::create_symlink("nowhere", original() / "link");
    std::ofstream(original() / "sparse") << "start";
    fs::resize_file(original() / "sparse", std::uint64_t{1} << 36);
    copy_tree(original(), copy());
  }
  void TearDown() override { delete_tree(top_); }

  fs::path original() const { return top_ / "original"; }
  fs::path copy() const { return top_ / "copy"; }
  std::string difference() const { return first_difference(original(), copy()); }

  // Leaves the times as they were, so that only `change` can be what is noticed.
  template <typename Change>
  void alter(const fs::path& name, Change change) {
    change(copy() / name);
    for (const fs::path& path : {name, name.parent_path()})
      fs::last_write_time(copy() / path, fs::last_write_time(original() / path));
  }

 private:
  fs::path top_;
};

TEST_F(TreeTest, CopyIsEqual) { EXPECT_EQ(difference(), ""); }

TEST_F(TreeTest, ByteInTheMiddleOfAHoleIsNoticed) {
  alter("sparse", [](const fs::path& path) {
    ASSERT_EQ(::pwrite(open_or_throw(path, O_WRONLY).get(), "x", 1, off_t{1} << 35), 1);
  });
  EXPECT_THAT(difference(), HasSubstr("\"sparse\" differs in its contents"));
}

TEST_F(TreeTest, BrokenHardLinkIsNoticed) {
  alter("twin", [&](const fs::path& path) {
    fs::remove(path);
    fs::copy_file(copy() / "sub/file", path);
  });
  EXPECT_THAT(difference(), HasSubstr("hard links"));
}

TEST_F(TreeTest, OtherModeAndMissingFileAreNoticed) {
  fs::permissions(copy() / "sub", fs::perms::sticky_bit, fs::perm_options::add);
  EXPECT_THAT(difference(), HasSubstr("mode"));
  fs::remove(copy() / "link");
  EXPECT_THAT(difference(), HasSubstr("list of files"));
}

TEST_F(TreeTest, LostAttributeIsNoticed) {
  if (::setxattr((original() / "twin").c_str(), "user.note", "x", 1, 0) != 0)
    GTEST_SKIP() << "the folder for temporary files has no extended attributes";
  EXPECT_THAT(difference(), HasSubstr("extended attributes"));
}

TEST_F(TreeTest, FingerprintOutlastsAMoveButNotAWrite) {
  const std::uint64_t before = survey_tree(original()).fingerprint;
  exchange_durably(original(), copy());
  EXPECT_EQ(survey_tree(copy()).fingerprint, before);
  std::ofstream(copy() / "sub/file", std::ios::app) << "more";
  EXPECT_NE(survey_tree(copy()).fingerprint, before);
}

TEST_F(TreeTest, JournalOfACrashIsMissedThoughTheConfigNamesAnother) {
  const std::string store = original() / "twin";
  ::setenv("BLKCACHE_STATE_DIR", copy().c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
  const journal::HeldNote note(
      {.generation = 1, .journal_path = original() / "lost", .store = Whereabouts::of(store)});
  for (const std::string& configured : {std::string(), (original() / "other").string()}) {
    EXPECT_THAT([&] { recover_store(store, configured); },
                testing::ThrowsMessage<std::runtime_error>(HasSubstr("lost: does not exist")));
  }
  EXPECT_TRUE(awaits_recovery(store));
  ::unsetenv("BLKCACHE_STATE_DIR");  // NOLINT(concurrency-mt-unsafe)
}

}  // namespace
}  // namespace blkcache::setup
