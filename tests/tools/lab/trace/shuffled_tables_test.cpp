// Tables of known requests, in random column orders, units and spellings.
#include <algorithm>
#include <map>
#include <random>

#include "parse.hpp"

namespace blkcache {
namespace {

struct Field {
  char role;          // Time, Volume, Op, Address, Length, Counter, or Delay
  std::string plain;  // a heading that tells all
  std::string vague;  // one that leaves the unit or the codes open
  std::vector<std::string> cells = {};
};

struct Scale {
  std::string name;
  std::uint64_t size;
};

enum class Headings : std::uint8_t { None, Vague, Plain };

class RandomTable {
 public:
  explicit RandomTable(unsigned seed) : random_(seed) {
    make_requests();
    add_extents();
    if (has_ops_) add_ops();
    if (volumes_ > 1 || one_in(3)) add_volumes();
    if (!one_in(4)) add_times();
    if (one_in(3))
      add({'C', "seq", "n"}, [&, i = 0](auto&) mutable { return std::to_string(i++); });
    if (one_in(5)) add({'D', "latency_us", "x"}, [&](auto&) { return std::to_string(below(900)); });
    for (std::size_t i = fields_.size(); i > 1; --i) std::swap(fields_[i - 1], fields_[below(i)]);
    delimiter_ = pick<std::string>({",", ";", "|", "\t", " ", ", "});
  }

  std::string text(Headings headings) const {
    std::string text;
    if (headings != Headings::None) {
      text = line([&](const Field& f) { return headings == Headings::Plain ? f.plain : f.vague; });
    }
    for (std::size_t i = 0; i < requests_.size(); ++i) {
      text += line([&](const Field& field) { return field.cells[i]; });
    }
    return text;
  }

  // Times may be left out, but must not be wrong.
  bool is_read_as(const Requests& read) const {
    Requests timeless = requests_;
    for (TraceRequest& request : timeless) request.time_us = 0;
    return read == timeless || (has_times_ && read == requests_);
  }

  // Without a header, nothing tells such a table from the format that has the same columns in
  // other units or codes, and the format's meaning is documented to win.
  bool is_twin_of(const std::string& format) const {
    const std::map<std::string, std::string> orders{{"blocks", "A"},
                                                    {"sectors", "OA"},
                                                    {"lis", "ALVC"},
                                                    {"spc", "VALOT"},
                                                    {"disksim", "TVALO"}};
    std::string order;
    for (const Field& field : fields_) order += field.role;
    const auto found = orders.find(format);
    return found != orders.end() && order.starts_with(found->second);
  }

 private:
  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }
  bool one_in(std::uint64_t cases) { return below(cases) == 0; }
  template <typename Item>
  Item pick(std::initializer_list<Item> items) {
    return items.begin()[below(items.size())];
  }

  template <typename Cell>
  void add(Field field, Cell cell) {
    for (const TraceRequest& request : requests_) field.cells.push_back(cell(request));
    fields_.push_back(std::move(field));
  }

  template <typename Cell>
  std::string line(const Cell& cell) const {
    std::string text;
    for (const Field& field : fields_) text += (text.empty() ? "" : delimiter_) + cell(field);
    return text + '\n';
  }

  void make_requests() {
    const auto longest = has_lengths_ ? pick<std::uint64_t>({1, 4, 64}) : 1;
    const auto span = pick<std::uint64_t>({50, 100'000, 100'000'000});
    const bool is_sequential = one_in(3);
    TraceRequest next;
    for (std::uint32_t i = 0; i < 40; ++i) {
      next.op = has_ops_ && (i == 1 || one_in(2)) && i != 2 ? TraceOp::Write : TraceOp::Read;
      next.volume = i < volumes_ ? i : static_cast<std::uint32_t>(below(volumes_));
      next.offset = is_sequential ? next.offset + next.length : below(span) * kTraceBlockBytes;
      next.length = (1 + below(longest)) * kTraceBlockBytes;
      requests_.push_back(next);
      next.time_us += (1 + below(20)) * tick_us_;
    }
  }

  void add_extents() {
    const auto add_extent = [&](char role, const std::string& name, const Scale& unit,
                                std::uint64_t TraceRequest::* bytes) {
      add({role, name + "_" + unit.name, name},
          [&](const TraceRequest& request) { return std::to_string(request.*bytes / unit.size); });
    };
    const Scale pages{"pages", 4096};
    const auto any_unit = [&] {
      return pick<Scale>({{"bytes", 1}, {"sectors", 512}, {"KiB", 1024}, pages});
    };
    add_extent('A', pick({"offset", "Address"}), has_lengths_ ? any_unit() : pages,
               &TraceRequest::offset);
    if (has_lengths_) {
      const Scale unit = any_unit();
      add_extent('L', pick({"length", "Size"}), unit, &TraceRequest::length);
    }
  }

  void add_ops() {
    struct Codes {
      std::string heading, read, write;
    };
    const auto codes = pick<Codes>({{"op", "R", "W"},
                                    {"rw", "r", "w"},
                                    {"Type", "Read", "Write"},
                                    {"rwbs", "RA", "WS"},
                                    {"op", "RD", "WR"},
                                    {"is_write", "0", "1"},
                                    {"is_read", "1", "0"}});
    add({'O', codes.heading, "op"}, [&](const TraceRequest& request) {
      return request.op == TraceOp::Read ? codes.read : codes.write;
    });
  }

  void add_volumes() {
    const auto prefix = pick<std::string>({"", "", "110", "sd"});
    add({'V', "device", "disk"},
        [&](const TraceRequest& request) { return prefix + std::to_string(request.volume); });
  }

  void add_times() {
    has_times_ = true;
    const std::uint64_t start_us = one_in(2) ? 0 : std::uint64_t{1'700'000'000'000'000};
    const auto unit = pick<Scale>({{"s", 1'000'000}, {"ms", 1000}, {"us", 1}});
    add({'T', "time_" + unit.name, "timestamp"}, [&](const TraceRequest& request) {
      const std::uint64_t us = start_us + request.time_us;
      const std::string fraction = "." + std::to_string(unit.size + us % unit.size).substr(1);
      return std::to_string(us / unit.size) + (tick_us_ < unit.size ? fraction : "");
    });
  }

  std::mt19937_64 random_;
  bool has_ops_ = !one_in(8);
  bool has_lengths_ = !one_in(8);
  bool has_times_ = false;
  std::uint32_t volumes_ = pick({1U, 2U, 5U});
  std::uint64_t tick_us_ = pick({1000U, 1'000'000U});
  Requests requests_;
  std::vector<Field> fields_;
  std::string delimiter_;
};

constexpr unsigned kTables = 600;

TEST(ShuffledTables, WithAPlainHeaderAreAllReadRightly) {
  for (unsigned seed = 0; seed < kTables; ++seed) {
    const RandomTable table(seed);
    const std::string text = table.text(Headings::Plain);
    ASSERT_TRUE(table.is_read_as(parse(text).requests)) << "seed " << seed << '\n' << text;
  }
}

TEST(ShuffledTables, WithAVagueHeaderOrNoneAreReadRightlyOrRefusedWithColumnsThatWork) {
  unsigned read = 0;
  unsigned refused = 0;
  unsigned guessed_rightly = 0;
  unsigned twins = 0;
  for (unsigned seed = 0; seed < 2 * kTables; ++seed) {
    const RandomTable table(seed);
    const Headings headings = seed % 3 == 0 ? Headings::Vague : Headings::None;
    const std::string text = table.text(headings);
    SCOPED_TRACE("seed " + std::to_string(seed) + "\n" + text.substr(0, 300));
    try {
      const Parsed parsed = parse(text);
      const bool is_right = table.is_read_as(parsed.requests);
      ++(is_right ? read : twins);
      EXPECT_TRUE(is_right ||
                  (headings == Headings::None && table.is_twin_of(parsed.summary.format)))
          << "misread as " << parsed.summary.format;
    } catch (const TraceError& error) {
      ++refused;
      const std::string message = error.what();
      ASSERT_THAT(message, testing::ContainsRegex("--columns [^ ]+$"));
      const std::string columns = message.substr(message.rfind("--columns") + 10);
      guessed_rightly += table.is_read_as(parse(text, "", columns).requests);
    }
  }
  EXPECT_GT(read, 10);
  EXPECT_GT(guessed_rightly, refused / 10);
  EXPECT_LT(twins, kTables / 50);
}

}  // namespace
}  // namespace blkcache
