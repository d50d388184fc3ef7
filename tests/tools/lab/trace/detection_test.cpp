// What is taken as evidence of a table's columns, and what is not.
#include "parse.hpp"

namespace blkcache {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using enum TraceOp;

TEST(Header, DecidesTheUnitsInAnySpelling) {
  for (const char* text : {
           "disk,offset_bytes,length_bytes,op,time\n0,12288,8192,W,0.5\n",
           "disk,lba,sectors,op,time\n0,24,16,W,0.5\n",
           "Size (KiB);Is write;Start sector;Latency (us)\n8;1;24;310\n",
           "nrSectors|RW|ByteOffset\n16|WS|12288\n",
           "OP\tPAGENO\tNUMPAGES\nwr\t3\t2\n",
           "op offset [KiB] length [4K]\nwrite 12 2\n",
           "offset,size,is_read\n12288,8192,false\n",
           "sector,sectors,bytes,t\n24,16,8192,W\n",
           "Taken on 3 May\ntype,lba,bytes,note\nW,24,8192,\n",
           "# Columns: op page pages\nw 3 2\n",
           "comm op sector bytes\nWeb Content W 24 8192\n",
       }) {
    EXPECT_THAT(parse(text).requests, ElementsAre(TraceRequest{Write, 0, 12288, 8192})) << text;
  }
}

TEST(Header, OverrulesTheFormatThatTheRowsResemble) {
  EXPECT_THAT(parse("op page\nw 3\n").requests, ElementsAre(TraceRequest{Write, 0, 12288, 4096}));
  EXPECT_THAT(parse("lba\n3\n").requests, ElementsAre(TraceRequest{Read, 0, 1536, 512}));
  const Parsed parsed = parse("disk,lba,bytes,op,time_ms\n0,8,512,r,0.5\n0,8,512,r,1.5\n");
  EXPECT_EQ(parsed.summary.duration_us, 1000);
  EXPECT_THAT(parsed.summary.notes,
              ElementsAre(HasSubstr("--columns volume,offset:sectors,length:bytes,op,time:ms")));
}

TEST(Header, ThatLeavesADoubtIsRefusedWithIt) {
  for (const auto& [text, doubt] : std::vector<std::pair<std::string, std::string>>{
           {"op offset\nw 3\n", "the unit of \"offset\" is not clear"},
           {"op,lba,size\nW,24,8\n", "the unit of \"size\" is not clear"},
           {"op,lba,size\nW,8192,4096\n", "the unit of \"size\" is not clear"},
           {"op,lba,blocks\nW,24,8\n", "the unit of \"blocks\" is not clear"},
           {"rw,lba,bytes\n1,24,512\n", "the codes under \"rw\" are not clear"},
           {"op,lba,address\nW,24,512\n", "both \"lba\" and \"address\" may be the offset"},
           {"op,lba,end_lba\nW,24,32\n", "\"end_lba\" may be the length"},
           {"lba,bytes,kind\n24,512,1\n", "\"kind\" may be the op"},
           {"op,offset,bytes\nW,1.2E+9,512\n", "\"1.2E+9\" under \"offset\" is not a whole number"},
           {"op,page\n", "no requests"},
           {"op page pages\nw 3\n", "does not have one name for each column"},
           {"device_id,opcode,offset,length,timestamp\n0,W,24,8,1577808000000046\n", "\"length\""},
       }) {
    EXPECT_THAT(error_of(text), HasSubstr(doubt)) << text;
  }
}

TEST(Header, GetsAMissingUnitFromRequestsThatRunOn) {
  EXPECT_EQ(parse("lba,len\n0,8\n8,16\n24,8\n32,8\n40,8\n").summary.accesses, 6);
}

TEST(Header, WithTimesOfNoKnownUnitGivesATraceWithoutTimes) {
  const TraceSummary summary = parse("time,page\n100,3\n200,4\n").summary;
  EXPECT_EQ(summary.duration_us, 0);
  EXPECT_THAT(summary.notes, Contains(HasSubstr("left out \"time\"")));
}

TEST(Header, YieldsToTheUserWithANote) {
  const Parsed parsed = parse("op,page\nw,3\n", "sectors");
  EXPECT_THAT(parsed.requests, ElementsAre(TraceRequest{Write, 0, 1536, 512}));
  EXPECT_THAT(parsed.summary.notes, Contains(HasSubstr("\"page\", but was read in sectors")));
}

TEST(Titles, AreNotTakenForHeaders) {
  for (const std::string title : {"Block trace\n", "# block trace\n", "# size, type\n"}) {
    EXPECT_EQ(parse(title + "r 9\nw 10\n").summary.format, "sectors") << title;
    EXPECT_EQ(parse(title + "9\n10\n").summary.format, "blocks") << title;
  }
}

TEST(Titles, DoNotSwallowATableForTheSakeOfItsLastLine) {
  EXPECT_THAT(error_of("a,R,4096,512\nb,W,0,512\nc,W,0,512\n3\n"), HasSubstr("cannot tell"));
}

TEST(NamedFormats, NeedNoEvidenceWhenNamed) {
  const std::string text = "1000 0 24 8 1a\n3000 0 8 8 0x11\n";
  EXPECT_THAT(error_of(text), HasSubstr("the shape of disksim"));
  EXPECT_THAT(parse(text, "disksim").requests,
              ElementsAre(TraceRequest{Write, 0, 12288, 4096},
                          TraceRequest{Read, 0, 4096, 4096, 2'000'000}));
}

TEST(BlankOps, AreSkippedAndCountedInADescribedTable) {
  const Parsed parsed = parse("R,8\n,16\n,24\n", "", "op,offset");
  EXPECT_EQ(parsed.summary.requests(), 1);
  EXPECT_THAT(parsed.summary.notes, ElementsAre("skipped 2 rows with no operation"));
}

}  // namespace
}  // namespace blkcache
