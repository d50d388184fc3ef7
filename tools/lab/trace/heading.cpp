#include "tools/lab/trace/heading.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

enum class Sense : std::uint8_t {
  Time,
  Volume,
  Op,
  Offset,
  Length,
  Process,
  Unused,  // makes the whole name one of no use, as in "response time"
  Unit,    // "sector" alone is an offset
  Units,   // "sectors" alone is a length
  TimeUnit,
  Size,    // a length, but "sector size" is not in sectors
  Number,  // "number of sectors" is a length, and "sector number" an offset
  Start,
  Reads,
  Writes,
  Filler,
};

struct Entry {
  Sense sense;
  std::string_view words;
  std::string_view unit = {};
};

constexpr auto kVocabulary = std::to_array<Entry>({
    {Sense::Time, "time timestamp timestamps ts stamp clock arrival epoch"},
    {Sense::Volume,
     "volume vol device dev devno disk drive lun asu host hostname server vm file path inode ino "
     "major minor namespace nsid partition"},
    {Sense::Op, "op opcode operation type rw rwbs direction dir action event cmd"},
    {Sense::Offset, "offset off ofs address addr position pos location blkno"},
    {Sense::Offset, "lba lbn slba lsn", "sectors"},
    {Sense::Offset, "lpn pgoff", "blocks"},
    {Sense::Length, "length len count cnt bcount"},
    {Sense::Size, "size sz"},
    {Sense::Process, "comm process proc task program"},
    {Sense::Unused,
     "latency lat response resp duration delay service wait que queue depth pid tid uid thread cpu "
     "seq sequence row version hash md5 note comment priority prio status error"},
    {Sense::Unit, "byte", "bytes"},
    {Sense::Units, "bytes b", "bytes"},
    {Sense::Unit, "sector sect", "sectors"},
    {Sense::Units, "sectors sects lbas 512b", "sectors"},
    {Sense::Units, "kib kb kbytes kilobytes", "kib"},
    {Sense::Units, "mib mb mbytes megabytes", "mib"},
    {Sense::Unit, "page block blk", "blocks"},
    {Sense::Units, "pages blocks blks 4k 4kb 4kib", "blocks"},
    {Sense::TimeUnit, "s sec secs second seconds", "s"},
    {Sense::TimeUnit, "ms msec msecs millis milliseconds", "ms"},
    {Sense::TimeUnit, "us µs μs usec usecs micros microseconds", "us"},
    {Sense::TimeUnit, "ns nsec nsecs nanos nanoseconds", "ns"},
    {Sense::TimeUnit, "filetime 100ns", "ticks"},
    {Sense::Time, "ticks"},
    {Sense::Number, "n nr no num number id index idx"},
    {Sense::Start, "start starting first begin"},
    {Sense::Reads, "read r"},
    {Sense::Writes, "write w"},
    {Sense::Filler,
     "io i/o req request in of is or name logical access transfer xfer data issue submit unix "
     "elapsed relative flag"},
});

struct Word {
  std::string_view text;
  const Entry* entry = nullptr;
};
using Words = std::vector<Word>;

const Words& known_words() {
  static const Words words = [] {
    Words all;
    for (const Entry& entry : kVocabulary) {
      for (const std::string_view text : split_at(entry.words, ' ')) all.push_back({text, &entry});
    }
    std::ranges::sort(all, std::greater(), [](Word word) { return word.text.size(); });
    return all;
  }();
  return words;
}

// Words may be run together, as in "VolumeID". Empty unless known words make up the whole name.
Words split_into_known_words(std::string_view name) {
  constexpr std::size_t kLongestName = 64;
  constexpr std::string_view kSeparators = " _-./()[]#:";
  if (name.size() > kLongestName) return {};
  const std::string text = lower_case(name);
  // From the right: the longest word at each place that leaves a rest which can be split too.
  std::vector<std::optional<Words>> from(text.size() + 1);
  from.back().emplace();
  for (std::size_t at = text.size(); at-- > 0;) {
    if (kSeparators.find(text[at]) != std::string_view::npos) from[at] = from[at + 1];
    for (const Word& word : known_words()) {
      if (from[at]) break;
      if (!std::string_view(text).substr(at).starts_with(word.text)) continue;
      from[at] = from[at + word.text.size()];
      if (from[at]) from[at]->insert(from[at]->begin(), word);
    }
  }
  return from[0].value_or(Words());
}

class Name {
 public:
  explicit Name(std::string_view text) : words_(split_into_known_words(text)) {}

  Heading heading() const {
    if (has(Sense::Unused)) return {Role::Text};
    if (has(Sense::Process)) return {has(Sense::Number) ? Role::Text : Role::Process};
    const bool is_time = has(Sense::Time) || has(Sense::TimeUnit);
    const bool is_op = has(Sense::Op) || has(Sense::Reads) || has(Sense::Writes);
    const bool is_extent = has(Sense::Offset) || is_length() || has_unit();
    if (is_time + is_op + is_extent > 1) return {};
    if (is_time) return {Role::Time, unit_of(Sense::TimeUnit)};
    if (is_op) return op();
    if (is_extent) return extent();
    return has(Sense::Volume) ? Heading{Role::Volume} : Heading{};
  }

 private:
  Words::const_iterator find(Sense sense) const {
    return std::ranges::find(words_, sense, [](const Word& word) { return word.entry->sense; });
  }
  bool has(Sense sense) const { return find(sense) != words_.end(); }
  bool has_before(Sense first, Sense second) const {
    return has(second) && find(first) < find(second);
  }
  std::string_view unit_of(Sense sense) const { return has(sense) ? find(sense)->entry->unit : ""; }
  bool is_length() const { return has(Sense::Length) || has(Sense::Size); }
  bool has_unit() const { return has(Sense::Unit) || has(Sense::Units); }

  Heading op() const {
    if (has(Sense::Volume)) return {};
    Heading heading{Role::Op};
    if (has(Sense::Reads) != has(Sense::Writes)) {
      heading.flagged_op = has(Sense::Reads) ? TraceOp::Read : TraceOp::Write;
    }
    return heading;
  }

  Role role_of_extent() const {
    if (is_length() || has_before(Sense::Number, Sense::Unit)) return Role::Length;
    const bool is_place = has(Sense::Offset) || has(Sense::Start) || has(Sense::Unit);
    return is_place ? Role::Offset : Role::Length;
  }

  Heading extent() const {
    Heading heading{role_of_extent()};
    // "disk size" is no request's, and "num lba" may be a count or an address.
    if (heading.is(Role::Length) && has(Sense::Volume)) return {};
    if (has_before(Sense::Number, Sense::Offset)) return {};
    if (has(Sense::Units)) {
      heading.unit = unit_of(Sense::Units);
    } else if (!has_before(Sense::Unit, Sense::Size)) {
      heading.unit = unit_of(has(Sense::Unit) ? Sense::Unit : Sense::Offset);
    }
    const auto starts = [&](std::string_view prefix) {
      return std::ranges::any_of(words_, [&](Word word) { return word.text.starts_with(prefix); });
    };
    heading.says_block = heading.unit == "blocks" && starts("bl") && !starts("4k");
    return heading;
  }

  Words words_;
};

}  // namespace

Heading read_heading(std::string_view name) { return Name(name).heading(); }

}  // namespace blkcache
