// blkparse's default output: `maj,min cpu seq seconds pid action rwbs sector + sectors [process]`.
#include <fmt/core.h>

#include <algorithm>
#include <cctype>

#include "tools/lab/trace/kernel_parser.hpp"
#include "tools/lab/trace/text.hpp"

namespace blkcache {
namespace {

enum EventField : std::uint8_t {
  Device,
  Cpu,
  Sequence,
  Seconds,
  Pid,
  Action,
  Letters,
  FirstSector,
  Plus,
  SectorCount
};

bool is_event(const Cells& cells) {
  if (cells.size() <= Letters) return false;
  const std::size_t comma = cells[Device].find(',');
  return comma != std::string_view::npos && parse_whole(cells[Device].substr(0, comma)) &&
         parse_whole(cells[Device].substr(comma + 1)) && parse_whole(cells[Cpu]) &&
         parse_decimal(cells[Seconds]) && !starts_with_digit(cells[Action]);
}

// One I/O shows under several actions, of which the first here that the trace has is counted:
// queued, dispatched, completed, inserted.
constexpr std::string_view kActions = "QDCI";

// The place in kActions, or npos.
std::size_t rank_of(std::string_view action) {
  if (action.size() != 1) return std::string_view::npos;
  return kActions.find(static_cast<char>(std::toupper(static_cast<unsigned char>(action[0]))));
}

class BlkparseParser final : public KernelParser {
 public:
  BlkparseParser(std::size_t counted, bool reads_fua)
      : KernelParser(reads_fua), counted_(counted) {}

  void parse(std::string_view line, std::vector<TraceRequest>& requests) override {
    split_cells(line, kBlanks, cells_);
    if (!is_event(cells_)) {
      pass_over(line);
      return;
    }
    section_ = Section::Events;
    const std::string action = lower_case(cells_[Action]);
    const std::size_t rank = rank_of(action);
    if (rank == counted_) {
      append(read_event(), requests);
    } else if (rank < counted_) {
      throw TraceError(fmt::format(
          "a {} event, after a first megabyte with none made {} events count; keep one kind, as "
          "with `blkparse -a queue`",
          kActions[rank], kActions[counted_]));
    } else if (action != "ut" && (action.size() != 1 || !is_one_of(action[0], "abcdfgimprstux"))) {
      throw TraceError(fmt::format("unknown action {}", in_quotes(cells_[Action])));
    }
  }

 private:
  enum class Section : std::uint8_t { Heading, Events, Summary };

  static bool is_one_of(char c, std::string_view set) { return set.find(c) != set.npos; }

  void pass_over(std::string_view line) {
    if (lower_case(line).starts_with("input file ")) return;
    const bool is_prose = !starts_with_digit(line) && line.find(" + ") == std::string_view::npos;
    if (is_prose && section_ == Section::Heading) {
      skip_heading();
      return;
    }
    // A summary is titles, such as "CPU0 (8,0):" or "fio (1234)", over "name: value" lines.
    const bool is_title =
        line.ends_with("):") || line.ends_with(')') || lower_case(line).starts_with("throughput");
    const bool is_figure = section_ == Section::Summary && is_one_of(':', line);
    if (!is_prose || !(is_title || is_figure)) {
      throw TraceError(
          "expected \"maj,min cpu seq seconds pid action rwbs sector + sectors\", found " +
          in_quotes(line));
    }
    section_ = Section::Summary;
  }

  Event read_event() const {
    Event event{cells_[Device], parse_decimal(cells_[Seconds]), rwbs_in(cells_[Letters])};
    if (!event.rwbs.op || lacks_data()) return event;
    if (cells_.size() <= SectorCount || cells_[Plus] != "+") {
      throw TraceError("expected \"sector + sectors\" after the rwbs field");
    }
    event.sector = whole_number(cells_[FirstSector], "sector");
    event.length = {whole_number(cells_[SectorCount], "sector count"), kSectorBytes};
    return event;
  }

  // A bare flush goes straight to "[process]"; a SCSI command has "bytes (opcode ..)".
  bool lacks_data() const {
    const auto opens_bracket = [&](std::size_t field) {
      return field < cells_.size() &&
             (cells_[field].starts_with('[') || cells_[field].starts_with('('));
    };
    return opens_bracket(FirstSector) || opens_bracket(Plus);
  }

  std::size_t counted_;
  Section section_ = Section::Heading;
  Cells cells_;
};

}  // namespace

bool looks_like_blkparse(Sample sample) {
  Cells cells;
  return std::ranges::any_of(sample, [&](std::string_view line) {
    split_cells(line, kBlanks, cells);
    return is_event(cells);
  });
}

std::unique_ptr<LineParser> make_blkparse_parser(Sample sample, bool reads_fua) {
  Cells cells;
  std::size_t counted = kActions.size() - 1;
  for (const std::string_view line : sample) {
    split_cells(line, kBlanks, cells);
    if (is_event(cells)) counted = std::min(counted, rank_of(cells[Action]));
    if (counted == 0) break;
  }
  return std::make_unique<BlkparseParser>(counted, reads_fua);
}

}  // namespace blkcache
