#include "tools/lab/trace/detect/evidence.hpp"

#include <array>

#include "tools/lab/trace/detect/values.hpp"

namespace blkcache {
namespace {

Values values_of(const FittingRows& fit, Role role) {
  return {fit.rows, fit.layout.find(role)->index};
}

bool is_between_blanks(const FittingRows& fit) {
  return fit.delimiter == kBlanks || fit.delimiter == '\t';
}

// Allows one exception even among a few rows, so that it is reported with its line.
template <typename Items, typename Test>
bool nearly_all(const Items& items, const Test& test) {
  const std::size_t exceptions = items.size() - std::ranges::count_if(items, test);
  return 2 * exceptions <= items.size() && exceptions <= 1 + items.size() / 20;
}

// Whether most requests would start inside the one before, as they do if the unit of the offsets
// is taken too small.
bool mostly_overlap(const FittingRows& fit) {
  std::size_t overlaps = 0;
  Row last;
  for (const Cells& cells : fit.rows) {
    Row row;
    read_row(cells, fit.layout, row);
    const std::uint64_t step = (row.offset.count - last.offset.count) * row.offset.unit_bytes;
    overlaps += last.length && step != 0 && step < last.length->count * last.length->unit_bytes;
    last = row;
  }
  return 2 * overlaps > fit.rows.size();
}

// Bytes come in multiples of 512, and larger units do not.
bool suits_unit(const FittingRows& fit, Role role) {
  const Values values = values_of(fit, role);
  if (fit.layout.find(role)->unit_bytes != 1) return !values.are_mostly_multiples_of(kSectorBytes);
  return nearly_all(values.wholes(), [](std::uint64_t bytes) { return bytes % kSectorBytes == 0; });
}

bool has_likely_lengths(const FittingRows& fit) {
  constexpr std::uint64_t kLongBytes = 16 << 20;
  const std::uint64_t longest = kLongBytes / fit.layout.find(Role::Length)->unit_bytes;
  return nearly_all(values_of(fit, Role::Length).wholes(),
                    [&](std::uint64_t length) { return length != 0 && length <= longest; });
}

bool suits_units(const FittingRows& fit) {
  return suits_unit(fit, Role::Offset) && suits_unit(fit, Role::Length) &&
         has_likely_lengths(fit) && !mostly_overlap(fit);
}

// Most requests are whole pages, which tells sectors from KiB and from blocks.
bool has_lengths_in_sectors(const FittingRows& fit) {
  const Values lengths = values_of(fit, Role::Length);
  const auto is_whole_pages = [](std::uint64_t sectors) { return sectors % 8 == 0; };
  return 3 * std::ranges::count_if(lengths.wholes(), is_whole_pages) >= 2 * std::ssize(fit.rows);
}

// Not a counter or a clock, as the first column of a table often is.
bool has_numbered_volumes(const FittingRows& fit) {
  constexpr std::size_t kFew = 4;
  const Values volumes = values_of(fit, Role::Volume);
  if (!volumes.are_whole() || !volumes.date_unit().empty()) return false;
  return volumes.distinct() <= kFew || (!volumes.rise() && volumes.greatest() < 100'000);
}

bool has_small_volume_numbers(const FittingRows& fit) {
  return has_numbered_volumes(fit) && values_of(fit, Role::Volume).greatest() < 256;
}

bool has_times_with_fractions(const FittingRows& fit) {
  const Values times = values_of(fit, Role::Time);
  const auto has_point = [](std::string_view cell) {
    return cell.find_first_of(".,") != cell.npos;
  };
  return times.rise() && (std::ranges::any_of(times.cells(), has_point) || times.greatest() == 0);
}

bool has_dates_in(const FittingRows& fit, std::string_view unit) {
  return values_of(fit, Role::Time).date_unit() == unit;
}

bool is_blkreplay(const FittingRows& fit) {
  const bool is_padded = fit.first_line.find(" ; ") != std::string_view::npos;
  if (fit.has_own_header) return is_padded || suits_units(fit);
  return is_padded && has_times_with_fractions(fit) && suits_units(fit);
}

bool is_msr(const FittingRows& fit) {
  if (fit.has_own_header) return true;
  const bool has_host_and_disk = !starts_with_digit(fit.rows[0][1]) && parse_whole(fit.rows[0][2]);
  if (has_dates_in(fit, "ticks")) return has_likely_lengths(fit);
  // Its times may have been made to start at 0.
  const Values times = values_of(fit, Role::Time);
  return has_host_and_disk && fit.rows[0][3].size() > 1 && times.rise() &&
         !times.have_fractions() && times.date_unit().empty() && suits_units(fit);
}

bool is_spc(const FittingRows& fit) {
  return suits_units(fit) &&
         (fit.has_own_header || (has_small_volume_numbers(fit) && has_times_with_fractions(fit)));
}

bool is_fiu(const FittingRows& fit) {
  const auto is_typical = [](const Cells& row) {
    enum : std::uint8_t { Nanoseconds = 0, Major = 6, Minor, Md5 };
    return parse_whole(row[Nanoseconds]) && parse_whole(row[Major]) && parse_whole(row[Minor]) &&
           (row.size() == Md5 || is_hex(row[Md5]));
  };
  const Values processes = values_of(fit, Role::Process);
  return nearly_all(fit.rows, is_typical) && !processes.are_numbers() && suits_units(fit);
}

bool is_cloudphysics(const FittingRows& fit) {
  if (fit.has_own_header) return true;
  const Values versions(fit.rows, 0);
  // A lone 8 is a SCSI code, but far more often a length.
  const auto is_code = [](std::string_view cell) { return cell.size() == 2; };
  return versions.distinct() == 1 && versions.greatest() < 10 &&
         nearly_all(values_of(fit, Role::Op).cells(), is_code) && suits_units(fit);
}

bool is_biotracer(const FittingRows& fit) {
  return nearly_all(fit.rows, [](const Cells& row) {
    return parse_whole(row[2]) == parse_whole(row[1]).value_or(0) * kSectorBytes;
  });
}

bool is_sectors(const FittingRows& fit) {
  // A request of several sectors is a run of lines.
  std::size_t runs_on = 0;
  for (std::size_t i = 1; i < fit.rows.size(); ++i) {
    runs_on += fit.rows[i][0] == fit.rows[i - 1][0] &&
               parse_whole(fit.rows[i][1]) == parse_whole(fit.rows[i - 1][1]).value_or(0) + 1;
  }
  const bool looks_native = is_between_blanks(fit) && fit.rows[0][0].size() == 1;
  return suits_unit(fit, Role::Offset) && (looks_native || 2 * runs_on > fit.rows.size());
}

// The third column of the published traces starts at 0, and goes up every few thousand rows.
bool is_lis(const FittingRows& fit) {
  constexpr std::size_t kLongRun = 1000;
  const Values third(fit.rows, 2);
  const Values numbers(fit.rows, 3);
  const bool is_numbered = numbers.count_up() || (numbers.are_whole() && numbers.greatest() == 0);
  const bool is_slow = third.are_whole() && std::ranges::is_sorted(third.wholes()) &&
                       third.distinct() <= 2 + fit.rows.size() / 50 &&
                       (third.least() == 0 || numbers.least() > 1);
  const bool may_be_op = third.are_zero_and_one() && fit.rows.size() < kLongRun;
  return is_between_blanks(fit) && is_numbered && is_slow && !may_be_op &&
         suits_unit(fit, Role::Offset) && suits_unit(fit, Role::Length) && has_likely_lengths(fit);
}

// Other tables use 1 for a read, so this must be the published data: by its volume numbers, which
// start at 1000, or by its dates.
bool is_tencent(const FittingRows& fit) {
  constexpr std::uint64_t kSeptember2018 = 1'535'760'000;
  constexpr std::uint64_t kNovember2018 = 1'541'030'400;
  if (!suits_units(fit)) return false;
  if (fit.has_own_header) return true;
  const Values times = values_of(fit, Role::Time);
  const Values volumes = values_of(fit, Role::Volume);
  const bool is_its_month = times.least() >= kSeptember2018 && times.greatest() < kNovember2018;
  return times.are_whole() && has_dates_in(fit, "s") && has_lengths_in_sectors(fit) &&
         has_numbered_volumes(fit) &&
         (volumes.least() >= 1000 || (is_its_month && volumes.greatest() > 1));
}

bool is_alibaba(const FittingRows& fit) {
  return suits_units(fit) &&
         (fit.has_own_header || (has_dates_in(fit, "us") && has_numbered_volumes(fit)));
}

bool is_systor(const FittingRows& fit) {
  return suits_units(fit) &&
         (fit.has_own_header || (has_dates_in(fit, "s") && has_small_volume_numbers(fit) &&
                                 Values(fit.rows, 1).have_fractions()));
}

// With two devices, either column of 0 and 1 could be the op.
bool is_disksim(const FittingRows& fit) {
  return is_between_blanks(fit) && has_times_with_fractions(fit) && has_dates_in(fit, "") &&
         has_small_volume_numbers(fit) && !values_of(fit, Role::Volume).are_zero_and_one() &&
         values_of(fit, Role::Op).are_zero_and_one() && has_lengths_in_sectors(fit) &&
         suits_units(fit);
}

// Its cells leave no room for doubt.
bool is_plain(const FittingRows& /*fit*/) { return true; }

struct Test {
  std::string_view format;
  bool (*passes)(const FittingRows&);
};

constexpr auto kTests = std::to_array<Test>({
    {"blkreplay", is_blkreplay},
    {"msr", is_msr},
    {"spc", is_spc},
    {"fiu", is_fiu},
    {"cloudphysics", is_cloudphysics},
    {"biotracer", is_biotracer},
    {"sectors", is_sectors},
    {"lis", is_lis},
    {"blocks", is_plain},
    {"page-cache", is_plain},
    {"tencent", is_tencent},
    {"alibaba", is_alibaba},
    {"systor", is_systor},
    {"disksim", is_disksim},
});

}  // namespace

bool bears_out_format(const FittingRows& fit) {
  if (fit.rows.empty()) return fit.has_own_header;
  const auto* test = std::ranges::find(kTests, fit.layout.name, &Test::format);
  return test != kTests.end() && test->passes(fit);
}

}  // namespace blkcache
