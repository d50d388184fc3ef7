#include <gmock/gmock.h>

#include <cmath>
#include <cstdio>
#include <fstream>
#include <future>
#include <nlohmann/json.hpp>
#include <sstream>

#include "served_controller.hpp"

namespace blkcache {
namespace {

using nlohmann::json;
using testing::AllOf;
using testing::ContainsRegex;
using testing::EndsWith;
using testing::HasSubstr;
using testing::StartsWith;

Stats sample_stats() {
  Stats stats{.uptime_seconds = 3725.5, .mode = "writeback"};
  stats.policy = {
      .name = "2q", .active = "2q", .params = {{"kin", 0.25}}, .state = {{"a\"b\\\n", NAN}}};
  stats.cache = {.size_bytes = 1 << 20,
                 .block_size = 4096,
                 .used_blocks = 128,
                 .dirty_blocks = 64,
                 .read_hits = 60,
                 .read_misses = 20,
                 .write_hits = 15,
                 .write_misses = 5};
  stats.client.reads = 1234567;
  stats.client.read_bytes = (1ULL << 60) + 1;
  stats.device.writes = 7;
  stats.device.erase_block_switches = 3;
  stats.latency.read = {
      .count = 4, .sum_us = 3000, .p50_us = 2.5, .p99_us = 500, .p999_us = 2000, .max_us = 2500};
  return stats;
}

std::string request(const std::string& method_and_target, const std::string& more = "\r\n") {
  return method_and_target + " HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n" + more;
}

json body_of(const std::string& reply) { return json::parse(reply.substr(reply.find("\r\n\r\n"))); }

auto has_status(int status) { return StartsWith("HTTP/1.1 " + std::to_string(status)); }

class Control : public ServedController {
 protected:
  void SetUp() override { controller.set(sample_stats()); }

  std::string ask(const std::string& method_and_target) {
    return RawClient(control, request(method_and_target)).read_until_closed();
  }
};

TEST_F(Control, StatsAreJsonWithExactCounters) {
  start();
  const json stats = body_of(ask("GET /stats?ignored=1"));
  EXPECT_EQ(stats["version"], 1);
  EXPECT_EQ(stats["policy"]["active"], "2q");
  EXPECT_EQ(stats["policy"]["params"], json({{"kin", 0.25}}));
  EXPECT_EQ(stats["cache"]["hits"], 75);
  EXPECT_EQ(stats["cache"]["misses"], 25);
  EXPECT_EQ(stats["cache"]["hit_ratio"], 0.75);
  EXPECT_EQ(stats["client"]["read_bytes"].get<std::uint64_t>(), (1ULL << 60) + 1);
  EXPECT_EQ(stats["device"]["erase_block_switches"], 3);
  EXPECT_EQ(stats["writeback"]["failing"], false);
  EXPECT_EQ(stats["latency_us"]["read"]["p999"], 2000);
}

TEST_F(Control, AnIdleCacheHasEmptyObjectsAndAHitRatioOfZero) {
  controller.set(Stats{.mode = "unsafe"});
  start();
  const json stats = body_of(ask("GET /stats"));
  EXPECT_EQ(stats["cache"]["hit_ratio"], 0.0);
  EXPECT_EQ(stats["policy"]["params"], json::object());
}

TEST_F(Control, MetricsAreInBaseUnitsWithEscapedLabels) {
  start();
  const std::string text = ask("GET /metrics");
  for (const char* line :
       {"Content-Type: text/plain; version=0.0.4; charset=utf-8\r",
        "# TYPE blkcache_cache_hits_total counter", R"(blkcache_cache_hits_total{op="read"} 60)",
        "blkcache_cache_dirty_bytes 262144",
        R"(blkcache_client_bytes_total{op="read"} 1152921504606846977)",
        R"(blkcache_client_latency_seconds{op="read",quantile="0.99"} 0.0005)",
        R"(blkcache_client_latency_seconds_sum{op="read"} 0.003)",
        R"(blkcache_device_latency_seconds{op="read",quantile="0.5"} NaN)",
        R"(blkcache_policy_state{name="a\"b\\\n"} NaN)"})
    EXPECT_THAT(text, HasSubstr('\n' + std::string(line) + '\n'));
}

TEST_F(Control, AFlushIsAnsweredWhenDoneAndHoldsNobodyUp) {
  start();
  const RawClient flusher(control, request("POST /flush"));
  const Controller::Done done = controller.next_flush();
  EXPECT_THAT(ask("GET /stats"), has_status(200));
  done(ControlResult::failure("the device is gone"));
  const std::string reply = flusher.read_until_closed();
  EXPECT_THAT(reply, has_status(500));
  EXPECT_EQ(body_of(reply)["error"], "the device is gone");
}

TEST_F(Control, ErrorsAreJsonEvenOverInvalidUtf8) {
  controller.set(ControlResult::bad_request("caf\xE9.yaml:1: \"x\"\n"));
  controller.set(Stats{});
  start();
  const std::string refusal = ask("POST /reload");
  EXPECT_THAT(refusal, has_status(400));
  EXPECT_EQ(body_of(refusal)["error"], "caf\uFFFD.yaml:1: \"x\"\n");
  EXPECT_EQ(body_of(ask("GET /stats"))["error"], "no stats yet");
  EXPECT_THAT(ask("GET /\xFF"), has_status(404));
  EXPECT_THAT(body_of(ask("GET /\xFF"))["error"].get<std::string>(), HasSubstr("GET /stats"));
  EXPECT_THAT(ask("GET /flush"), AllOf(has_status(405), HasSubstr("Allow: POST")));
  EXPECT_THAT(ask("POST /stats"), has_status(405));
  EXPECT_THAT(RawClient(control, "hello\r\n\r\n").read_until_closed(), has_status(400));
}

TEST_F(Control, OneConnectionServesSeveralRequestsInOrder) {
  start();
  const RawClient client(control,
                         "POST /reload HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}"
                         "HEAD /metrics HTTP/1.1\r\n\r\n" +
                             request("GET /nothing"));
  EXPECT_THAT(client.read_until_closed(),
              ContainsRegex("^HTTP/1.1 200.*\"ok\".*HTTP/1.1 200[^#]*\r\n\r\nHTTP/1.1 404"));
}

TEST_F(Control, TheMetricsListenerCanChangeNothing) {
  start();
  EXPECT_THAT(RawClient(metrics, request("GET /metrics")).read_until_closed(), has_status(200));
  for (const char* action : {"POST /reload", "POST /flush", "GET /flush"})
    EXPECT_THAT(RawClient(metrics, request(action)).read_until_closed(), has_status(403));
}

TEST_F(Control, OversizedRequestsAreRefusedWithTheLimit) {
  start();
  const std::string filler(9000, 'x');
  EXPECT_THAT(RawClient(control, request("GET /" + filler)).read_until_closed(),
              AllOf(has_status(431), HasSubstr("8192 bytes")));
  const std::vector bodies{"Content-Length: 9000\r\n\r\n" + filler,
                           "Content-Length: 999999999999\r\n\r\n" + filler + filler,
                           "Transfer-Encoding: chunked\r\n\r\nffff\r\n" + filler};
  for (const std::string& body : bodies)
    EXPECT_THAT(RawClient(control, request("POST /reload", body)).read_until_closed(),
                AllOf(has_status(413), HasSubstr("8192 bytes")))
        << body.substr(0, 30);
}

TEST_F(Control, IdleConnectionsAreClosedButWaitingOnesAreNot) {
  start({.idle_time = std::chrono::milliseconds(300)});
  const RawClient flusher(control, request("POST /flush"));
  const Controller::Done done = controller.next_flush();
  EXPECT_EQ(RawClient(control, "GET /sta").read_until_closed(), "");
  done(ControlResult::ok());
  EXPECT_THAT(flusher.read_until_closed(), has_status(200));
}

TEST_F(Control, StatsGetThroughWhenEveryLimitIsReached) {
  start({.connections = 2, .waiting_requests = 1});
  const RawClient flusher(control, request("POST /flush"));
  const Controller::Done done = controller.next_flush();
  const RawClient idler(control);
  EXPECT_THAT(ask("POST /flush"), has_status(503));
  EXPECT_EQ(idler.read_until_closed(), "");
  EXPECT_THAT(ask("GET /stats"), has_status(200));
  done(ControlResult::ok());
  EXPECT_THAT(flusher.read_until_closed(), has_status(200));
}

TEST_F(Control, WorkMayEndAfterItsClientOrTheServerIsGone) {
  start();
  RawClient(control).send(request("POST /flush"));
  controller.next_flush()(ControlResult::ok());
  const RawClient flusher(control, request("POST /flush"));
  const Controller::Done done = controller.next_flush();
  stop();
  done(ControlResult::ok());
  EXPECT_EQ(flusher.read_until_closed(), "");
  EXPECT_TRUE(std::filesystem::is_empty(folder));
}

struct Finished {
  int status = 0;
  std::string out;
  std::string err;
};

// Runs the real blkcache program.
class Cli : public Control {
 protected:
  Finished run(const std::string& arguments) const {
    std::filesystem::create_directories(folder);
    const std::string command = "BLKCACHE_RUNTIME_DIR=" + folder + " \"" BLKCACHE_PROGRAM "\" >" +
                                folder + "/out 2>" + folder + "/err " + arguments;
    // NOLINTNEXTLINE(bugprone-command-processor,concurrency-mt-unsafe): the shell redirects
    const int status = std::system(command.c_str());
    const auto read = [&](const char* name) {
      return (std::stringstream() << std::ifstream(folder + name).rdbuf()).str();
    };
    return {WEXITSTATUS(status), read("/out"), read("/err")};
  }
};

TEST_F(Cli, StatsAreLaidOutForAPersonOrPassedOnAsJson) {
  Stats stats = sample_stats();
  stats.writeback.failing = true;
  controller.set(stats);
  start();
  const Finished shown = run("stats");
  EXPECT_EQ(shown.status, 0);
  for (const char* line : {"^WRITE-BACK IS FAILING", "Uptime +1h 2m", "Policy +2q .kin 0.25.",
                           "Dirty +256 KiB .25.0%.", "Hit ratio +75.0%", "reads +1,234,567 +0\n",
                           "read +2.5 us +500 us +2 ms +2.5 ms\n", "flush +- +- +- +-\n"})
    EXPECT_THAT(shown.out, ContainsRegex(line));
  EXPECT_EQ(json::parse(run("stats --json --control " + control).out), body_of(ask("GET /stats")));
}

TEST_F(Cli, ReloadPassesOnNotesAndExitsTwoWhenRefused) {
  controller.set(ControlResult::ok({"a flag masks this"}));
  start();
  EXPECT_THAT(run("reload"), testing::FieldsAre(0, "reloaded\n", "blkcache: a flag masks this\n"));
  controller.set(ControlResult::bad_request("a.yaml:3: cache.size: wrong"));
  EXPECT_THAT(run("reload"), testing::FieldsAre(2, "", "blkcache: a.yaml:3: cache.size: wrong\n"));
}

TEST_F(Cli, FlushSucceedsOnlyIfTheDaemonSaysSo) {
  start();
  const auto flush = [&](const std::function<void(const Controller::Done&)>& end) {
    auto finished = std::async(std::launch::async, [&] { return run("flush"); });
    end(controller.next_flush());
    return finished.get();
  };
  EXPECT_EQ(flush([](const auto& done) { done(ControlResult::ok()); }).status, 0);
  EXPECT_THAT(flush([](const auto& done) { done(ControlResult::failure("EIO")); }),
              testing::FieldsAre(1, "", EndsWith("EIO\n")));
  EXPECT_THAT(flush([&](const auto& /*done*/) { stop(); }),
              testing::FieldsAre(1, "", HasSubstr("closed before the answer")));
}

TEST_F(Cli, WithNoDaemonItSaysWhereItLooked) {
  EXPECT_THAT(run("stats"),
              testing::FieldsAre(1, "", HasSubstr("no daemon is listening on " + control + " (")));
}

TEST_F(Cli, SettingsShowsValuesAndDefaultsOrRefusesTheFile) {
  const std::string file = folder + "/a.yaml";
  EXPECT_THAT(run("settings " + file), testing::FieldsAre(2, "", HasSubstr("cannot read")));
  std::ofstream(file) << "backing.path: my disk.img\n";
  EXPECT_EQ(run("settings " + file + " backing.path link").out, folder + "/my disk.img\noff\n");
  EXPECT_THAT(run("settings " + file).out, ContainsRegex("cache.size +live +256 MiB\n"));
  EXPECT_EQ(run("settings " + file + " cache.sise").status, 2);
}

TEST_F(Cli, PoliciesListsTheRegistry) {
  const json list = json::parse(run("policies --json").out);
  ASSERT_EQ(list.size(), policy_descriptions().size());
  const std::string text = run("policies").out;
  for (std::size_t i = 0; i < list.size(); ++i) {
    const PolicyDescription& policy = policy_descriptions()[i];
    EXPECT_EQ(list[i]["name"], policy.name);
    EXPECT_EQ(list[i]["params"].size(), policy.params.size());
    EXPECT_THAT(text, HasSubstr(policy.summary));
  }
}

TEST_F(Cli, BadUsageExitsTwoAndAFullDiskOne) {
  EXPECT_THAT(run("--version"), testing::FieldsAre(0, "blkcache " BLKCACHE_VERSION "\n", ""));
  for (const char* arguments :
       {"", "stast", "stats --nonsense", "flush --control", "flush --control ''"})
    EXPECT_THAT(run(arguments), testing::FieldsAre(2, "", testing::Ne(""))) << arguments;
  EXPECT_EQ(run("policies >/dev/full").status, 1);
}

}  // namespace
}  // namespace blkcache
