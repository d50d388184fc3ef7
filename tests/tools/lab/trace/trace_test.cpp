#include <random>
#include <sstream>

#include "config/units.hpp"
#include "parse.hpp"
#include "tools/lab/trace/iolog_writer.hpp"

namespace blkcache {

namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using enum TraceOp;

std::string replace_all(std::string text, std::string_view from, std::string_view to) {
  for (std::size_t at = text.find(from); at != std::string::npos;
       at = text.find(from, at + to.size())) {
    text.replace(at, from.size(), to);
  }
  return text;
}

struct Example {
  std::string format;
  std::string text;
  Requests requests;
};

const std::vector<Example>& examples() {
  static const std::vector<Example> all{
      {"fio",
       "fio version 2 iolog\n/a add\n/a open\n/a read 512 100\n/a wait 700 0\n/b write 0 4096\n"
       "/a datasync\n/a trim 8192 4096\n/a close\n",
       {{Read, 0, 512, 100, 0},
        {Write, 1, 0, 4096, 700},
        {Flush, 0, 0, 0, 700},
        {Trim, 0, 8192, 4096, 700}}},
      {"fio",
       "fio version 3 iolog\n0 /a add\n10 /a write 4096 8192\n35 /a sync 4096 0\n",
       {{Write, 0, 4096, 8192, 0}, {Flush, 0, 0, 0, 25}}},
      {"blkparse",
       "8,0 1 1 0.5 77 Q WS 16 + 8 [db]\n8,0 1 2 0.6 77 D WS 16 + 8 [db]\n"
       "8,0 1 0 0.6 0 m N cfq idle\n8,0 1 3 0.7 77 Q FWS [jbd2]\n"
       "8,0 1 4 0.8 77 Q R 36 (12 00 ..) [probe]\n8,16 0 5 1.5 78 Q FWFS 1 + 2 [Web Content]\n"
       "8,0 0 6 1.5 78 Q D 8 + 8 [fstrim]\n"
       "CPU0 (8,0):\n Reads Queued: 0, 0KiB\nThroughput (R/W): 0KiB/s / 0KiB/s\n",
       {{Write, 0, 8192, 4096, 0},
        {Flush, 0, 0, 0, 200'000},
        {Flush, 1, 0, 0, 1'000'000},
        {Write, 1, 512, 1024, 1'000'000},
        {Trim, 0, 4096, 4096, 1'000'000}}},
      {"blkparse",
       "8,0 1 1 0.0 5 D N 0 (00 ..) [kworker]\n8,0 1 2 0.1 5 D RA 8 + 8 [cat]\n"
       "8,0 1 3 0.2 5 C RA 8 + 8 [0]\n",
       {{Read, 0, 4096, 4096, 0}}},
      {"blkreplay",
       "Some prose, of 2012.\n\nstart ; sector; length ; op ; delay\n"
       " 0.000 ; 8 ; 16 ; RA ; 0.0 ; 0.0\n 0.250 ; 1 ; 1 ; W ; 0.0 ; 0.0\n",
       {{Read, 0, 4096, 8192, 0}, {Write, 0, 512, 512, 250'000}}},
      {"msr",
       "128166373321652068,web,0,Write,4096,512,9\n128166373321652078,web,1,Read,0,8192,9\n",
       {{Write, 0, 4096, 512, 0}, {Read, 1, 0, 8192, 1}}},
      {"spc",
       "3,8,1024,w,0.5\n1,8,512,r,0.75,extra\n",
       {{Write, 0, 4096, 1024, 0}, {Read, 1, 4096, 512, 250'000}}},
      {"fiu",
       "5000 31 nfsd 16 8 W 6 0 a1b2\n9000 31 nfsd 24 8 R 6 1 c3d4\n",
       {{Write, 0, 8192, 4096, 0}, {Read, 1, 12288, 4096, 4}}},
      {"cloudphysics",
       "version,time,op,size,lbn\n1,70,2a,512,9\n1,71,28,4096,16\n",
       {{Write, 0, 4608, 512, 0}, {Read, 0, 8192, 4096, 1'000'000}}},
      {"biotracer",
       "8\t\t17\t\t8704\t\t5\t\t1.0\t\t1.1\t\t1.2\t\t1.3\n0\t\t1\t\t512\t\t4\t\t3."
       "0\t\t3\t\t3\t\t3\n",
       {{Write, 0, 4096, 8192, 0}, {Read, 0, 0, 4096, 2'000'000}}},
      {"sectors",
       "r 9\n# remark\nw 10\nr -1\n",
       {{Read, 0, 4608, 512}, {Write, 0, 5120, 512}, {Read, 0, 0, 512}}},
      {"lis", "5 2 0 0\n1 1 7 1\n", {{Read, 0, 20480, 8192}, {Read, 0, 4096, 4096}}},
      {"blocks", "3\n*\n1099511627777\n", {{Read, 0, 12288, 4096}, {Read, 1, 4096, 4096}}},
      {"page-cache",
       "Attaching 9 probes...\n1000 page-read 8:12 2 3\n3000 page-write 8:13 0 1\n",
       {{Read, 0, 8192, 12288, 0}, {Write, 1, 0, 4096, 2}}},
      {"tencent",
       "1538323200,24,8,1,1063\n1538323201,8,16,0,1627\n",
       {{Write, 0, 12288, 4096, 0}, {Read, 1, 4096, 8192, 1'000'000}}},
      {"alibaba",
       "4,W,8192,512,1577808000000046\n9,R,0,4096,1577808000000050\n",
       {{Write, 0, 8192, 512, 0}, {Read, 1, 0, 4096, 4}}},
      {"systor",
       "Timestamp,Response,IOType,LUN,Offset,Size\n1456135300.25,0.0005,W,4,8192,512\n"
       "1456135300.5,,,4,0,512\n1456135300.75,,R,6,0,4096\n",
       {{Write, 0, 8192, 512, 0}, {Read, 1, 0, 4096, 500'000}}},
      {"disksim",
       "0.000 0 24 8 0\n1.500 2 8 16 1\n",
       {{Write, 0, 12288, 4096, 0}, {Read, 1, 4096, 8192, 1500}}},
      {"biosnoop",
       "TIME(s)  COMM        PID DISK T SECTOR BYTES LAT(ms)\n"
       "0.000000 Web Content 21  sda  W 24     4096     0.30\n"
       "0.250000 cat         22  sdb  R 8      512      0.30\n",
       {{Write, 0, 12288, 4096, 0}, {Read, 1, 4096, 512, 250'000}}},
      {"perf",
       "Web Content 21 [001] 9.000000: block:block_rq_issue: 8,0 WS 4096 () 24 + 8 [Web Content]\n"
       "        cat 22 [000] 9.250000: block:block_rq_issue: 8,16 RA 512 () 8 + 1 [cat]\n",
       {{Write, 0, 12288, 4096, 0}, {Read, 1, 4096, 512, 250'000}}},
      {"ftrace",
       "# tracer: nop\n#\n db-21 [001] ..... 9.000000: block_bio_queue: 8,0 FWS 24 + 8 [db]\n"
       "fstrim-22 [000] d..1. 9.250000: block_bio_queue: 8,0 DS 8 + 16 [fstrim]\n",
       {{Flush}, {Write, 0, 12288, 4096, 0}, {Trim, 0, 4096, 8192, 250'000}}},
  };
  return all;
}

TEST(Formats, AreDetectedAndReadAlikeWhenNamed) {
  for (const auto& [format, text, requests] : examples()) {
    SCOPED_TRACE(text);
    EXPECT_EQ(parse(text).summary.format, format);
    EXPECT_EQ(parse(text).requests, requests);
    EXPECT_EQ(parse(text, format).requests, requests);
  }
}

std::string widened(const std::string& text, bool big_endian) {
  std::string wide;
  for (const char c : text) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

TEST(Formats, ReadTheSameHoweverTheFileWasSaved) {
  for (const auto& [format, text, requests] : examples()) {
    std::string upper = text;
    for (char& c : upper) c = static_cast<char>(std::toupper(c));
    for (const std::string& saved :
         {"\xef\xbb\xbf" + text, "\xff\xfe" + widened(text, false),
          "\xfe\xff" + widened(text, true), widened(text, false), replace_all(text, "\n", "\r\n"),
          replace_all(text, "\n", "\r"), replace_all(text, "\n", " \n\n"),
          text.substr(0, text.size() - 1), upper,
          "Trace of the mail server, May 2024\n\n" + text}) {
      EXPECT_EQ(parse(saved).requests, requests) << saved;
    }
  }
}

TEST(Tables, ReadTheSameFromAnySpreadsheet) {
  const Requests requests = parse("3,8,1024,w,0.5\n1,8,512,r,0.75\n").requests;
  for (const char* saved : {
           "3;8;1024;w;0,5\n1;8;512;r;0,75\n",
           "sep=;\n3;8;1024;w;0.5;\n;;;;;\n1;8;512;r;0.75;\n",
           "\"3\",\"8\",\"1024\",\"w\",\"0,5\"\n\"1\", \"8\",512.0,Read,7.5e-1\n",
           "disk\tsector\tbytes\top\tseconds\n3\t8\t1024\tw\t0.5\n1\t8\t512\tr\t0.75\n",
           "Size,LBA,Note,ASU,Opcode,Timestamp\n1024,8,\"a, b\",3,w,0.5\n512,8,,1,r,0.75\n",
       }) {
    EXPECT_EQ(parse(saved).requests, requests) << saved;
  }
}

TEST(Tables, AHeaderThatContradictsTheFormatIsAnError) {
  EXPECT_THAT(error_of("time,offset,size,op,latency\n1,4096,512,R,80\n", "spc"),
              HasSubstr(":1: column 1 is headed \"time\""));
}

TEST(Csv, TakesColumnsUnitsAndCodesFromTheUser) {
  EXPECT_THAT(
      parse("7,R,4096,512,1000\n9,W,0,100,1500\n", "csv", "volume,op,offset,length,time:us")
          .requests,
      ElementsAre(TraceRequest{Read, 0, 4096, 512, 0}, TraceRequest{Write, 1, 0, 100, 500}));
  EXPECT_THAT(
      parse("x 8 2 1 more\n", "", "-,offset:sectors,length:KiB,op:read=0:write=1/3").requests,
      ElementsAre(TraceRequest{Write, 0, 4096, 2048}));
  EXPECT_THAT(parse("When,IO Type,LBA\nnoon,W,3\n", "csv", "offset=lba:blocks,op=IO Type").requests,
              ElementsAre(TraceRequest{Write, 0, 12288, 4096}));
  EXPECT_THAT(error_of("a,b\n1,2\n", "csv", "offset=lba"), HasSubstr(":2: no header"));
}

TEST(Csv, ABadDescriptionIsAUsageError) {
  for (const char* columns : {"", "op", "offset,offset", "offset:miles", "ofset", "offset,op:1",
                              "offset=lba,op", "offset,volume:s"}) {
    EXPECT_THROW(parse("1\n", "csv", columns), ValueError) << columns;
  }
  EXPECT_THROW(parse("1\n", "blocks", "offset"), ValueError);
  EXPECT_THROW(parse("1\n", "block"), ValueError);
}

TEST(OracleGeneral, IsDetectedAndMustEndOnAWholeRecord) {
  const std::array<std::uint32_t, 12> words{50, 7, 0, 512, 2, 0, 52, 7, 1 << 8, 512, ~0U, ~0U};
  const std::string records(reinterpret_cast<const char*>(words.data()), sizeof words);
  EXPECT_THAT(parse(records).requests, ElementsAre(TraceRequest{Read, 0, 28672, 4096, 0},
                                                   TraceRequest{Read, 1, 28672, 4096, 2'000'000}));
  EXPECT_THAT(error_of(records.substr(0, 30)), HasSubstr("record 2: the file ends after 6"));
}

TEST(BadLines, AreErrorsWithTheirNumberAndCause) {
  const std::string row = "0,8,512,r,0.5\n";
  const std::string event = "8,0 1 1 0.5 77 Q R 16 + 8 [db]\n";
  const std::vector<std::pair<std::string, std::string>> cases{
      {row + "\n0,8,512,x,0.5\n", ":3: column 4 (op) of this spc trace holds \"x\""},
      {"0,8x,512,r,0.5\n" + row, ":1: column 2 (offset)"},
      {row + "0,8\n", ":2: too few fields"},
      {"0,8\n" + row, ":1: too few fields"},
      {row + "0,-8,512,r,0.5\n", ":2: column 2"},
      {row + "0,1.2E+9,512,r,0.5\n", ":2: column 2"},
      {row + "0,18446744073709551616,512,r,0.5\n", ":2: column 2"},
      {row + "Total,,1024\n", ":2: too few fields"},
      {"\"a\nb\",8,512,r,0.5\n" + row, ":1: a quote is not closed"},
      {row + "0,8,1073741825,r,0.5\n", ":2: the length 1073741825 is over the limit of 1 GiB"},
      {row + "0,36028797018963968,512,r,0.5\n", ":2: the request at 36028797018963968 ends past"},
      {"1 1 0 0\n1 4503599627370496 0 1\n", ":2: the length"},
      {"1\n2\n#N/A\n", ":3: column 1"},
      {"r 1\nr 2 3\n", ":2: too many fields"},
      {"1\n" + std::string(kMaxLineBytes + 1, '7'), ":2: the line is over the limit of 64 KiB"},
      {std::string(3 << 20, '7'), ":1: the line is over the limit"},
      {"fio version 3 iolog\n/a read 0 1\n", ":2: expected \"time file action"},
      {"fio version 2 iolog\n/a erase 0 1\n", ":2: the action \"erase\""},
      {"fio version 2 iolog\n/a read\n", ":2: the offset and length are missing"},
      {"fio version 4 iolog\n", ":1: only iolog versions 2 and 3"},
      {event + "8,0 1 2 0.6 77 Q R 16\n", ":2: expected \"sector + sectors\""},
      {event + "8,0 1 2 0.6\n", ":2: expected \"maj,min"},
      {event + "oops\n", ":2: expected \"maj,min"},
      {"\n1,4096,512,0\n", ":2: cannot tell the format"},
      {"r 1\n7\n", ":1: the format is ambiguous: it fits both sectors and blocks"},
      {"# nothing\n", "has no requests"},
      {std::string(100, '\0'), "binary data"},
      {std::string("\xff\xfe\x31\0\n\0\x32", 7), "UTF-16LE text is truncated"},
  };
  for (const auto& [text, message] : cases) EXPECT_THAT(error_of(text), HasSubstr(message));
}

TEST(Fio, ADatasyncAtTheEndAndTimeOfAChangeIsItsFua) {
  EXPECT_THAT(parse("fio version 3 iolog\n5 /a write 512 100\n5 /a datasync 612 0\n"
                    "7 /a trim 0 4096\n7 /a DataSync 4096 0\n")
                  .requests,
              ElementsAre(TraceRequest{Write, 0, 512, 100, 0, true},
                          TraceRequest{Trim, 0, 0, 4096, 2, true}));
}

TEST(Fio, AnyOtherDatasyncIsAFlush) {
  for (const char* log : {"3 iolog\n5 /a write 512 100\n5 /a datasync 512 0\n",
                          "3 iolog\n5 /a write 512 100\n6 /a datasync 612 0\n",
                          "3 iolog\n5 /a write 512 100\n5 /b datasync 612 0\n",
                          "3 iolog\n5 /a write 512 100\n5 /a datasync 612 1\n",
                          "3 iolog\n5 /a write 512 100\n5 /a sync 612 0\n",
                          "3 iolog\n5 /a read 512 100\n5 /a datasync 612 0\n",
                          "2 iolog\n/a write 512 100\n/a datasync 612 0\n"}) {
    const Requests requests = parse(std::string("fio version ") + log).requests;
    ASSERT_EQ(requests.size(), 2) << log;
    EXPECT_FALSE(requests[0].fua) << log;
    EXPECT_EQ(requests[1].op, Flush) << log;
  }
}

TEST(Fio, FuaSurvivesTheEndOfABatch) {
  Requests requests;
  std::ostringstream text;
  IologWriter writer(text);
  for (std::uint64_t i = 0; i < 10'000; ++i) {
    requests.push_back({Write, 0, i * 8192, 4096, i, true});
    writer.write(requests.back());
  }
  EXPECT_TRUE(parse(text.str()).requests == requests);
}

TEST(Blkparse, AnFAfterTheKindIsFuaIfAskedFor) {
  const std::string text = "8,0 1 1 0.5 77 Q FWS 8 + 8 [a]\n8,0 1 2 0.5 77 Q WFS 8 + 8 [a]\n";
  const TraceRequest flush{Flush};
  const TraceRequest write{Write, 0, 4096, 4096};
  EXPECT_THAT(parse(text).requests, ElementsAre(flush, write, write));
  EXPECT_THAT(parse(text, "", "", true).requests,
              ElementsAre(flush, write, TraceRequest{Write, 0, 4096, 4096, 0, true}));
}

TEST(Blkparse, AQueueEventAfterDispatchesWereCountedIsAnError) {
  std::string text;
  while (text.size() <= 1 << 20)
    text += "8,0 1 1 0.5 77 D R 16 + 8 [" + std::string(999, 'x') + "]\n";
  EXPECT_THAT(error_of(text + "8,0 1 1 0.5 77 Q R 16 + 8 [db]\n"), HasSubstr("a Q event"));
}

TEST(Notes, TellOfAllThatWasNotTakenAtFaceValue) {
  EXPECT_THAT(parse("op sector\nr -1\nw -1\n").summary.notes,
              ElementsAre(HasSubstr("1 line before"), HasSubstr("as 0, 2 times")));
  EXPECT_THAT(parse("1 page-read 8:1 0 1\nLost 40 events\nLost 2 events\n").summary.notes,
              ElementsAre(HasSubstr("lost 42 events")));
}

TEST(Summary, CountsEachBlockThatAReadOrWriteTouches) {
  const TraceSummary summary =
      parse(
          "fio version 2 iolog\n/a read 4095 2\n/a write 4096 4096\n/a read 9 0\n/a trim 0 99999\n")
          .summary;
  EXPECT_EQ(summary.requests(), 3);
  EXPECT_EQ(summary.accesses, 3);
  EXPECT_EQ(summary.write_accesses, 1);
}

TEST(Spool, GivesBackARandomIologThatOutgrowsItsMemory) {
  std::mt19937_64 random(1);
  Requests requests;
  std::ostringstream text;
  IologWriter writer(text);
  for (std::uint64_t i = 0, time_us = 0; i < 90'000; ++i, time_us += random() % 100'000) {
    const auto volume = static_cast<std::uint32_t>(i < 3 ? i : random() % 3);
    requests.push_back({static_cast<TraceOp>(random() % 3), volume, random() % (kVolumeBytes / 2),
                        random() % kMaxTransferBytes, time_us});
    writer.write(requests.back());
  }
  writer.close_files();
  EXPECT_TRUE(parse(text.str()).requests == requests);
}

}  // namespace
}  // namespace blkcache
