// What Linux's block tracers print, beyond the plain case.
#include "parse.hpp"

namespace blkcache {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using enum TraceOp;

constexpr TraceRequest kWrite{Write, 0, 12288, 4096};

TEST(Blkparse, CountsCompletionsIfItHasNothingEarlier) {
  EXPECT_THAT(parse("8,0 1 1 0.5 7 C WS 24 + 8 [0]\n8,0 1 2 0.5 7 C WS 24 [0]\n").requests,
              ElementsAre(kWrite));
}

TEST(Tracepoints, AreReadHoweverTheKernelAndTheToolPrintThem) {
  for (const char* line : {
           "db 7 [001] 9.5: block:block_rq_issue: 8,0 W 0 () 24 + 8 [db]",
           "db 7/8 [001] 9.5: 1 block:block_rq_issue: 8,0 WS 4096 () 24 + 8 be,0,4 [db]",
           "block:block_rq_insert: 8,0 WSM 4096 () 24 + 8 [db]",
           "a + \"b-7 ( 7) [001] d..1. 9.5: block_rq_issue: 8,0 WFSU 4096 (2a 00) 24 + 8 [a + \"b]",
           "cpus=2\n<idle>-0 [001] 9.5: block_rq_complete:    8,0 WS () 24 + 8 none,0,0 [0]",
           "db-7 [001] ..... 9.5: block_io_start: 8,0 W 4096 () 24 + 8 [db]",
       }) {
    EXPECT_THAT(parse(line).requests, ElementsAre(kWrite)) << line;
  }
}

TEST(Tracepoints, CountEachRequestOnceAmongOtherEventsAndStacks) {
  const Parsed parsed = parse(
      "db 7 [001] 9.4: block:block_bio_queue: 8,0 W 24 + 8 [db]\n"
      "db 7 [001] 9.4: block:block_plug: [db]\n"
      "db 7 [001] 9.5: block:block_rq_issue: 8,0 W 4096 () 24 + 8 [db]\n"
      "\tffffffff81234567 blk_mq_start_request+0x97 ([kernel.kallsyms])\n"
      " => submit_bio\n"
      "CPU:1 [LOST 12 EVENTS]\n"
      "db 7 [001] 9.5: PERF_RECORD_LOST lost 30\n"
      "db 7 [001] 9.5: block:block_rq_issue: 8,0 N 8 (4a 01) 18446744073709551615 + 0 [db]\n"
      "db 7 [001] 9.5: block:block_rq_issue: 8,0 FF 0 () 18446744073709551615 + 0 [db]\n"
      "swapper 0 [001] 9.6: block:block_rq_complete: 8,0 W () 24 + 8 [0]\n");
  EXPECT_THAT(parsed.requests, ElementsAre(kWrite, TraceRequest{Flush}));
  EXPECT_THAT(parsed.summary.notes,
              ElementsAre(HasSubstr("lost 42 events"),
                          "counted only the block_rq_issue events, and passed over 3 more"));
}

TEST(Tracepoints, ADamagedLineIsAnError) {
  const std::string line = "db 7 [001] 9.5: block:block_rq_issue: 8,0 W 4096 () 24 + 8 [db]\n";
  EXPECT_THAT(error_of(line + line.substr(0, 55)), HasSubstr(":2: expected \"maj,min rwbs"));
  EXPECT_THAT(error_of(line + line.substr(0, 14)), HasSubstr(":2: expected \"... seconds"));
}

TEST(Biosnoop, IsReadInEachOfItsLayouts) {
  const std::string header = "TIME(s) COMM PID DISK T SECTOR BYTES ";
  for (const std::string& text : {
           header + "QUE(ms) LAT(ms)\n0.0 a W 1 2 7 sda W 24 4096 -1.000 0.3\n",
           header + "P LAT(ms)\n0.0 db 7 sda W 24 4096 R 0.30\n",
           header + "LAT(ms)\n0.0 ? 0 W 24 4096 0.30\n",
           header + "LAT(ms)\n0.0 db 7 sda WSM 24 4096 0.300\n",
           std::string("0.000000 db 7 sda W 24 4096 0.30\n"),
           std::string("Attaching 4 probes...\nTIME(ms) DISK COMM PID T SECTOR BYTES LAT(ms)\n"
                       "611 sda Web Content 7 W 24 4096 10\n"),
       }) {
    EXPECT_THAT(parse(text).requests, ElementsAre(kWrite)) << text;
    EXPECT_THAT(parse(text, "biosnoop").requests, ElementsAre(kWrite)) << text;
  }
}

TEST(Biosnoop, TellsFlushesFromEmptyRowsAndGoesOnPastMidnight) {
  const Parsed parsed = parse(
      "TIMESTAMP COMM PID DISK T SECTOR BYTES LAT(ms)\n"
      "23:59:59.500 db 7 sda W 24 4096 0.3\n"
      "23:59:59.750 kworker/2:1 9 R 18446744073709551615 0 0.6\n"
      "Possibly lost 5 samples\n"
      "00:00:00.500 db 7 sda FF -1 0 0.3\n");
  EXPECT_THAT(parsed.requests, ElementsAre(kWrite, TraceRequest{Flush, 0, 0, 0, 1'000'000}));
  EXPECT_THAT(parsed.summary.notes, ElementsAre("skipped 1 row with no data", HasSubstr("lost 5")));
}

TEST(Biosnoop, OfBpftraceIsRefusedForWantOfSectors) {
  for (const char* format : {"", "biosnoop"}) {
    EXPECT_THAT(
        error_of("Attaching 4 probes...\nTIME(ms) DISK COMM PID LAT(ms)\n611 sda cat 7 10\n",
                 format),
        HasSubstr("no SECTOR column"));
  }
}

}  // namespace
}  // namespace blkcache
