#include <gmock/gmock.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>

#include "config/command_line.hpp"
#include "config/host.hpp"
#include "config/keys.hpp"
#include "config/memory_need.hpp"
#include "config/text_file.hpp"

namespace blkcache {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

// The first line of most files here.
constexpr const char* kBacking = "backing: {path: /disk.img}\n";

std::string read_source_file(const char* name) {
  return (std::stringstream() << std::ifstream(fs::path(BLKCACHE_SOURCE_DIR) / name).rdbuf()).str();
}

std::vector<std::string> shown(const Settings& settings) {
  std::vector<std::string> values;
  for (const Key& key : config_keys()) values.push_back(key.show(settings));
  return values;
}

// ASCII text in units of `width` bytes.
std::string widened(const std::string& text, std::size_t width, bool big_endian) {
  std::string wide(text.size() * width, '\0');
  for (std::size_t i = 0; i < text.size(); ++i)
    wide[i * width + (big_endian ? width - 1 : 0)] = text[i];
  return wide;
}

CommandLine parse_flags(std::vector<const char*> arguments) {
  arguments.insert(arguments.begin(), "blkcached");
  return parse_command_line(static_cast<int>(arguments.size()), arguments.data());
}

class Config : public testing::Test {
 protected:
  void TearDown() override { fs::remove_all(folder); }

  void write(const fs::path& name, const std::string& text) const {
    fs::create_directories((folder / name).parent_path());
    std::ofstream(folder / name, std::ios::binary) << text;
  }

  Settings load(const std::string& text) const {
    write("a.yaml", text);
    return load_settings(source);
  }

  Settings reload(const Settings& running, const std::string& text) {
    write("a.yaml", text);
    return reload_settings(source, running, &notes);
  }

  // The message, from just after the file's name.
  std::string refusal(const std::string& text, const Settings* running = nullptr) {
    try {
      running == nullptr ? load(text) : reload(*running, text);
    } catch (const ConfigError& error) {
      EXPECT_THAT(error.what(), StartsWith(*source.file));
      return std::string(error.what()).substr(source.file->size());
    }
    return "accepted";
  }

  fs::path folder = "/tmp/blkcache-config-test-" + std::to_string(getpid());
  ConfigSource source{.file = folder / "a.yaml"};
  std::vector<std::string> notes;
};

TEST_F(Config, OnlyTheBackingPathIsRequired) {
  const Settings settings = load(kBacking);
  EXPECT_EQ(settings.cache.policy.name, "auto");
  EXPECT_THAT(settings.nbd.listen, ElementsAre(Address{.path = runtime_folder() / "nbd.sock"}));
  EXPECT_EQ(settings.control.socket, runtime_folder() / "control.sock");
  EXPECT_EQ(settings.workers, std::min(usable_cpus(), 8U));
  EXPECT_THAT(refusal("# nothing\n"), StartsWith(": backing.path: not set"));
}

TEST_F(Config, TheExampleFileShowsTheDefaults) {
  const Settings example = load(read_source_file("config/blkcache.example.yaml"));
  EXPECT_EQ(shown(example), shown(load("backing.path: " + example.backing.path)));
}

TEST(Manual, SaysOfEveryKeyWhetherItIsLive) {
  const std::string manual = read_source_file("docs/configuration.md");
  for (const Key& key : config_keys()) {
    const std::string row = "\n[|] `" + std::string(key.name) + "` [|][^|]*[|] " +
                            (key.change == Change::Live ? "yes" : "no");
    EXPECT_TRUE(testing::Value(manual, testing::ContainsRegex(row))) << key.name;
  }
}

TEST_F(Config, EveryKeyIsRead) {
  const Settings s = load(R"(
backing: {path: ./disk.img, size: 1.5G, read_only: yes}
cache: {size: 64 mb, block_size: 16K, policy: {name: 2Q, kin: 10%}, mode: Write-Through}
writeback: {erase_block: 6MiB, max_age: OFF, dirty_limit: 25 %}
nbd: {listen: [unix:n.sock, "[0::1]:10809", localhost:10809], device: /dev/nbd3}
ublk: {enabled: On, id: 7}
link: /dev/blkcache/sd
control: {socket: /run/c.sock, metrics: 0.0.0.0:9469}
workers: 3
log: {level: WARN}
)");
  EXPECT_EQ(s.backing.path, folder / "disk.img");
  EXPECT_EQ(s.backing.size_bytes, 3ULL << 29);
  EXPECT_TRUE(s.backing.read_only);
  EXPECT_EQ(s.cache.size_bytes, 64 << 20);
  EXPECT_EQ(s.cache.block_size, 16384);
  EXPECT_EQ(s.cache.policy, make_policy_spec("2q", {{"kin", 0.1}}));
  EXPECT_EQ(s.cache.mode, Mode::WriteThrough);
  EXPECT_EQ(s.writeback.erase_block_bytes, 6 << 20);
  EXPECT_EQ(s.writeback.max_age, std::nullopt);
  EXPECT_EQ(s.writeback.dirty_limit, 0.25);
  EXPECT_THAT(s.nbd.listen,
              ElementsAre(Address{.path = folder / "n.sock"}, Address{.host = "::1", .port = 10809},
                          Address{.host = "127.0.0.1", .port = 10809}));
  EXPECT_TRUE(s.nbd.attach && s.ublk.enabled);
  EXPECT_EQ(s.nbd.device_index, 3);
  EXPECT_EQ(s.ublk.id, 7);
  EXPECT_EQ(s.link, "/dev/blkcache/sd");
  EXPECT_EQ(s.control.socket, "/run/c.sock");
  EXPECT_EQ(to_string(*s.control.metrics), "0.0.0.0:9469");
  EXPECT_EQ(s.workers, 3);
  EXPECT_EQ(s.log_level, "warning");
}

TEST_F(Config, AKernelDeviceTurnsTheDefaultSocketOff) {
  for (const std::string front_end : {"ublk.enabled: true", "nbd.device: auto"})
    EXPECT_TRUE(load(kBacking + front_end).nbd.listen.empty()) << front_end;
}

TEST_F(Config, FilesAsPeopleSaveThemGiveTheSameSettings) {
  const std::string text = "backing:\n  path: /disk.img\ncache:\n  block_size: 8K\n  policy: lru\n";
  const std::vector<std::string> expected = shown(load(text));
  for (const std::string& variant : std::vector<std::string>{
           "\xEF\xBB\xBF" + text, "\xFF\xFE" + widened(text, 2, false),
           "\xFE\xFF" + widened(text, 2, true), widened(text, 2, false), widened(text, 2, true),
           widened(text, 4, false), "# caf\xE9, in Latin-1\n\t# after a tab\n" + text,
           "---\n" + text + "---\n", text + "writeback:\n\t\n\x1A",
           "backing:\r\n  path: /disk.img\r\ncache:\r\n  block_size: 8K\r\n  policy: lru",
           "backing:\r  path: /disk.img\rcache:\r  block_size: 8K\r  policy: lru\r",
           "Backing:\n Path: '/disk.img'\nCACHE:\n Block-Size:\t8 kb \n Policy: LRU # note\n",
           "backing.path: /disk.img\ncache.blockSize: 8192\ncache.policy: {Name: lru}\n",
           R"({"backing": {"path": "/disk.img"}, "cache": {"block_size": 8192, "policy": "lru"}})"})
    EXPECT_EQ(shown(load(variant)), expected) << variant;
}

TEST_F(Config, UnicodePathsSurviveUtf16) {
  EXPECT_EQ(load(widened("backing.path: /", 2, false) + "\xAC\x20").backing.path, "/\u20AC");
}

TEST_F(Config, BadInputIsRefusedWithLineKeyAndCause) {
  const std::vector<std::array<std::string, 3>> cases{
      {"cache:\n  size: 1,5G", ":3: cache.size: ", "comma"},
      {"cache:\n  size: 256", ":3: cache.size: ", "less than one block"},
      {"cache:\n  size: 100P", ":3: cache.size: ", "RAM"},
      {"cache:\n  size: 99999999999G", ":3: cache.size: ", "too large"},
      {"cache:\n  size:", ":3: cache.size: ", "no value"},
      {"cache:\n  size: [1G]", ":3: cache.size: ", "a list"},
      {"cache:\n  size: 1M\n  Size: 2M", ":4: cache.size: ", "duplicate key, first set on line 3"},
      {"cache:\n  size: 1M\ncache.size: 2M", ":4: cache.size: ", "duplicate key"},
      {"Backing: {size: 1G}", ":2: backing: ", "duplicate key, first set on line 1"},
      {"```", ":2: ", "Markdown"},
      {"cache:\n\tsize: 1M", ":3: ", "tab"},
      {"cache:\n\u00A0 size: 1M", ":3: ", "no-break space"},
      {"cache:\n  polcy: lru", ":3: cache.polcy: ", "did you mean \"policy\""},
      {"cahce:\n  size: 1M", ":2: cahce: ", "did you mean \"cache\""},
      {"cache:\npolicy: lru", ":3: policy: ", "did you mean \"cache.policy\""},
      {"cache_size: 1M", ":2: cache_size: ", "did you mean \"cache.size\""},
      {"ublk: {frobnicate: 1}", ":2: ublk.frobnicate: ", "enabled, id"},
      {"ublk: true", ":2: ublk: ", "enabled, id"},
      {"ublk.enabled: maybe", ":2: ublk.enabled: ", "neither true nor false"},
      {"cache.policy: acr", ":2: cache.policy: ", "did you mean \"arc\""},
      {"cache.policy: opt", ":2: cache.policy: ", "sim"},
      {"cache.policy: {kin: 0.1}", ":2: cache.policy: ", "name is missing"},
      {"cache.policy:\n  name: 2q\n  kin: 7", ":4: cache.policy: ", "from 0 to 1"},
      {"cache.policy:\n  name: 2q\n  kin: 0,3", ":4: cache.policy: ", "comma"},
      {"cache.mode: writebak", ":2: cache.mode: ", "did you mean \"writeback\""},
      {"cache.block_size: 12K", ":2: cache.block_size: ", "power of two"},
      {"cache.block_size: 512", ":2: cache.block_size: ", "4 KiB to 64 KiB"},
      {"writeback.erase_block: 6K", ":2: writeback.erase_block: ", "multiple of 4 KiB"},
      {"writeback.max_age: 0", ":2: writeback.max_age: ", "write off"},
      {"nbd.listen: 0.0.0.0:10809", ":2: nbd.listen: ", "beyond loopback"},
      {"nbd.listen:\n  - unix:/a\n  - '[::]:10809'",
       ":2: nbd.listen: ", "[::]:10809 is beyond loopback"},
      {"nbd.tls: {certificate: a.pem}", ":2: nbd.tls: ", "needs two files"},
      {"nbd.tls:\n  key: a.pem\n  certficate: b.pem", ":4: nbd.tls: ", "did you mean"},
      {"nbd.listen: [unix:/a, /a]", ":2: nbd.listen: ", "twice"},
      {"nbd.listen: 127.0.0.1:0", ":2: nbd.listen: ", "1 to 65535"},
      {"nbd.listen: 10809", ":2: nbd.listen: ", "HOST:PORT"},
      {"nbd.listen: [::1]:10809", ":2: ", "in quotes"},
      {"nbd.listen: /a\ncontrol.socket: /a", ":2: nbd.listen: ", "also control.socket"},
      {"nbd.device: /dev/sda", ":2: nbd.device: ", "no NBD device"},
      {"control.socket: /" + std::string(107, 'x'), ":2: control.socket: ", "Linux allows 107"},
      {"link: /dev/blkcache/sd", ":2: link: ", "no kernel device"},
      {"link: /disk.img\nublk.enabled: on", ":2: link: ", "backing path"},
      {"link: ~/disk", ":2: link: ", "not expanded"},
      {"link: /caf\xE9", ":2: link: ", "not UTF-8"},
      {"link: /a\n  workers 2", ":2: link: ", "next line"},
      {"link: \"/a\nworkers: 2\n", ":2: link: ", "quote"},
      {"link: !env HOME", ":2: link: ", "tag"},
      {"workers: 0", ":2: workers: ", "from 1 to"},
      {"---\nworkers: 1", ":2: ", "second YAML document"},
      {"a: &a [x, x]\nb: [*a, *a]", ":3: b: ", "aliases"},
      {"a: " + std::string(50'000, '['), ":2: ", ""},
      {"a: [[[[[[[[[[]]]]]]]]]]", ":2: a: ", "more than 8 levels"},
      {std::string(kMaxConfigBytes, '#'), ": ", "256 KiB at most"},
      {std::string("a: \0", 4), ":2: ", "control character"}};
  for (const auto& [text, place, cause] : cases)
    EXPECT_THAT(refusal(kBacking + text), AllOf(StartsWith(place), HasSubstr(cause)))
        << text.substr(0, 80);
  EXPECT_THAT(refusal("backing.path: iscsi://localhost/disk"), HasSubstr("is a URI"));
  EXPECT_THAT(refusal(","), HasSubstr("not valid YAML"));
}

TEST_F(Config, AnUnreadableFileIsNamed) {
  for (const fs::path& path : {folder / "missing", fs::path("/")})
    EXPECT_THAT([&] { load_settings({.file = path}); },
                testing::ThrowsMessage<ConfigError>(StartsWith(path.string() + ": cannot read")));
}

TEST_F(Config, DamagedFilesAreReadOrRefusedButNeverCrash) {
  const std::string example = read_source_file("config/blkcache.example.yaml");
  const std::string_view marks = ":-[]{},&*!|>'\"%@#?\n\t \\\xFF";
  std::mt19937 random(1);
  int refused = 0;
  for (int round = 0; round < 300; ++round) {
    std::string text = example;
    for (int i = 0; i < 3; ++i) text[random() % text.size()] = marks[random() % marks.size()];
    refused += refusal(text) == "accepted" ? 0 : 1;
  }
  EXPECT_GT(refused, 100);
}

TEST_F(Config, ReloadTakesEveryLiveKey) {
  const std::string changed = std::string(kBacking) + R"(
cache: {size: 1M, policy: "2q:kin=0.5", mode: unsafe}
writeback: {erase_block: 1M, max_age: 1s, dirty_limit: 100%}
log: {level: debug})";
  const Settings running = load(kBacking);
  EXPECT_EQ(shown(reload(running, changed)), shown(load(changed)));
}

TEST_F(Config, ReloadRefusesAChangeToAKeyThatIsNotLive) {
  const Settings running = load(std::string(kBacking) + "cache.block_size: 8K");
  EXPECT_THAT(refusal(std::string(kBacking) + "\ncache.block_size: 16K", &running),
              StartsWith(":3: cache.block_size: cannot change from 8 KiB to 16 KiB"));
  EXPECT_THAT(refusal(kBacking, &running), StartsWith(": cache.block_size: cannot change"));
  EXPECT_THAT(refusal(std::string(kBacking) + "ublk.enabled: on", &running),
              StartsWith(":2: ublk.enabled: cannot change"));
  EXPECT_EQ(refusal(std::string(kBacking) + "cache.block_size: 8192", &running), "accepted");
}

TEST_F(Config, ReloadWithoutAFileSaysSo) {
  const ConfigSource flags = parse_flags({"--backing", "disk.img"}).source;
  EXPECT_THAT([&] { reload_settings(flags, load_settings(flags)); },
              testing::ThrowsMessage<ConfigError>(HasSubstr("no config file to reload")));
}

TEST_F(Config, FlagsOverrideTheFileOnReloadTooAndSaySo) {
  source = parse_flags({"--config", source.file->c_str(), "--policy", "clock"}).source;
  const Settings running = load(std::string(kBacking) + "cache.policy: clock");
  reload(running, std::string(kBacking) + "cache.policy: CLOCK");
  EXPECT_TRUE(notes.empty());
  EXPECT_EQ(reload(running, std::string(kBacking) + "cache.policy: lru").cache.policy.name,
            "clock");
  EXPECT_THAT(notes,
              ElementsAre(HasSubstr(":2: cache.policy: lru has no effect, because --policy")));
}

TEST(Flags, SetTheirKeysWithPathsFromTheWorkingDirectory) {
  const CommandLine line = parse_flags(
      {"--backing", "disk.img", "--size=1G", "--cache-size", "2 MB", "--mode", "unsafe", "--ublk",
       "--listen", "unix:/a,b", "--listen", "[::1]:1", "--control", "/c", "--check"});
  ASSERT_EQ(line.exit_code, std::nullopt);
  EXPECT_TRUE(line.check);
  const Settings s = load_settings(line.source);
  EXPECT_EQ(s.backing.path, fs::current_path() / "disk.img");
  EXPECT_EQ(s.backing.size_bytes, 1 << 30);
  EXPECT_EQ(s.cache.size_bytes, 2 << 20);
  EXPECT_EQ(s.cache.mode, Mode::Unsafe);
  EXPECT_TRUE(s.ublk.enabled);
  EXPECT_THAT(s.nbd.listen,
              ElementsAre(Address{.path = "/a,b"}, Address{.host = "::1", .port = 1}));
  EXPECT_EQ(s.control.socket, "/c");
}

TEST(Flags, ABadValueNamesTheFlag) {
  EXPECT_THAT(
      [] { load_settings(parse_flags({"--backing=a", "--cache-size=1,5G"}).source); },
      testing::ThrowsMessage<ConfigError>(StartsWith("--cache-size: cache.size: the comma")));
}

TEST(Flags, HelpAndVersionExitZeroAndBadUsageTwo) {
  EXPECT_EQ(parse_flags({"--help"}).exit_code, 0);
  EXPECT_EQ(parse_flags({"--version"}).exit_code, 0);
  EXPECT_EQ(parse_flags({"--nonsense"}).exit_code, 2);
  EXPECT_EQ(parse_flags({"--backing"}).exit_code, 2);
  EXPECT_EQ(parse_flags({"--backing=a", "--backing=b"}).exit_code, 2);
}

TEST_F(Config, AllThatIsLockedMustLeaveTheSystemRoom) {
  const MemoryLimit machine{.bytes = 464 << 20};
  Settings settings = load(kBacking);
  settings.ublk.enabled = true;
  settings.workers = 2;
  EXPECT_EQ(why_locking_starves(settings, machine), std::nullopt);

  std::vector<Settings> larger(4, settings);
  larger[0].cache.size_bytes = 400 << 20;
  larger[1].cache.readahead_bytes = 16 << 20;
  larger[2].workers = 12;
  larger[3].flash_tier = {.path = "/tier", .size_bytes = std::uint64_t{8} << 30};
  for (const Settings& starving : larger)
    EXPECT_THAT(why_locking_starves(starving, machine), testing::Optional(HasSubstr("464 MiB")));

  // A cgroup has no system in it.
  settings.cache.size_bytes = 384 << 20;
  EXPECT_EQ(why_locking_starves(settings, {.bytes = 464 << 20, .set_by_cgroup = true}),
            std::nullopt);
}

TEST_F(Config, TheDefaultSizeSuitsTheMachineAndALargeOneIsWarnedOf) {
  const MemoryLimit small{.bytes = 464 << 20};
  EXPECT_EQ(default_cache_bytes(small), 56 << 20);
  EXPECT_EQ(default_cache_bytes({.bytes = std::uint64_t{2} << 30}), 256 << 20);
  EXPECT_EQ(default_cache_bytes({.bytes = 128 << 20, .set_by_cgroup = true}), 64 << 20);

  Settings settings = load(kBacking);
  settings.workers = 4;
  settings.ublk.enabled = true;
  settings.journal.path = "/journal";
  settings.cache.size_bytes = default_cache_bytes(small);
  EXPECT_EQ(why_memory_is_tight(settings, small), std::nullopt);
  settings.cache.size_bytes = 256 << 20;
  EXPECT_THAT(why_memory_is_tight(settings, small), testing::Optional(HasSubstr("464 MiB")));
  // On a large machine most of the RAM may go to the cache.
  settings.cache.size_bytes = std::uint64_t{50} << 30;
  EXPECT_EQ(why_memory_is_tight(settings, {.bytes = std::uint64_t{64} << 30}), std::nullopt);
}

TEST_F(Config, TheTightestCgroupAboveUsLimitsMemoryAndCpus) {
  EXPECT_FALSE(memory_limit(folder).set_by_cgroup);
  write("proc/self/cgroup", "0::/outer/inner\n");
  write("sys/fs/cgroup/outer/memory.max", "8388608\n");
  write("sys/fs/cgroup/outer/cpu.max", "50000 100000\n");
  write("sys/fs/cgroup/outer/inner/memory.max", "max\n");
  write("sys/fs/cgroup/outer/inner/cpu.max", "max 100000\n");
  EXPECT_EQ(memory_limit(folder).bytes, 8 << 20);
  EXPECT_TRUE(memory_limit(folder).set_by_cgroup);
  EXPECT_EQ(usable_cpus(folder), 1);

  write("proc/self/cgroup", "4:memory:/old\n");
  write("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "4194304\n");
  EXPECT_EQ(memory_limit(folder).bytes, 4 << 20);
}

}  // namespace
}  // namespace blkcache
