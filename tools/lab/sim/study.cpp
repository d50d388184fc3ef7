#include "tools/lab/sim/study.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "config/units.hpp"
#include "tools/lab/trace/progress_line.hpp"

namespace blkcache {
namespace {

bool is_opt(const RunResult& result) { return result.run.variant.spec.name == "opt"; }

using TableRow = std::vector<std::string>;

std::string percent(double share) { return fmt::format("{:.2f}%", 100 * share); }

// A rank of 0 is for what is there only to compare with.
TableRow table_row(const Study& study, const RunResult& result, std::size_t rank) {
  const std::optional<double> gap = study.gap_to_opt(result);
  TableRow row{rank == 0 ? "" : std::to_string(rank), result.run.variant.label,
               percent(1 - result.miss_ratio()), percent(result.miss_ratio()),
               gap && !is_opt(result) ? fmt::format("{:+.2f}", 100 * *gap) : "-"};
  if (study.writes.has_device())
    row.push_back(fmt::format("{:.1f} s", study.modelled_seconds(result)));
  if (study.trace.write_accesses == 0) return row;
  const WriteCounts& device = result.device_writes;
  row.insert(row.end(), {with_commas(device.writes), format_size(device.blocks * kTraceBlockBytes),
                         percent(static_cast<double>(device.nonsequential_writes) /
                                 static_cast<double>(std::max<std::uint64_t>(device.writes, 1))),
                         with_commas(device.erase_block_switches)});
  return row;
}

// Names are aligned left, and figures right.
std::string align_columns(const std::vector<TableRow>& rows, std::size_t name_column) {
  std::vector<std::size_t> widths(rows.back().size());
  for (const TableRow& row : rows) {
    for (std::size_t i = 0; i < widths.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const TableRow& row : rows) {
    for (std::size_t i = 0; i < widths.size(); ++i) {
      const std::string padding(widths[i] - row[i].size(), ' ');
      text += i == name_column ? row[i] + padding : padding + row[i];
      text += i + 1 == widths.size() ? "\n" : "  ";
    }
  }
  return text;
}

TableRow traffic_row(const char* name, const Traffic& traffic) {
  return {name, with_commas(traffic.writes), with_commas(traffic.syncs), format_size(traffic.bytes),
          with_commas(traffic.erase_block_switches)};
}

std::string change(std::uint64_t before, std::uint64_t after) {
  if (before == after) return "the same";
  if (before == 0 || after == 0) return "-";
  const double ratio = static_cast<double>(before) / static_cast<double>(after);
  return ratio > 1 ? fmt::format("{:.2f}x fewer", ratio) : fmt::format("{:.2f}x more", 1 / ratio);
}

std::string journal_tables(const Study& study, std::size_t blocks) {
  std::string text;
  for (const RunResult* result : study.ranking(blocks)) {
    if (!result->comparison) continue;
    const JournalComparison& comparison = *result->comparison;
    const Traffic& before = comparison.no_journal;
    const Traffic after = comparison.with_journal();
    const std::vector<TableRow> rows{
        {result->run.variant.label, "writes", "syncs", "bytes", "erase switches"},
        traffic_row("  clients sent", study.client),
        traffic_row("  no journal", before),
        traffic_row("  with the journal", after),
        traffic_row("    to the store", comparison.store),
        traffic_row("    to the journal", comparison.journal),
        {"  against no journal", change(before.writes, after.writes),
         change(before.syncs, after.syncs), change(before.bytes, after.bytes),
         change(before.erase_block_switches, after.erase_block_switches)}};
    text += '\n' + align_columns(rows, 0);
  }
  return text;
}

std::string limits_text(const Study& study) {
  const WriteBackSettings& settings = study.writes.settings;
  const std::string limit = fmt::format("dirty_limit is {:.3g}%", 100 * settings.dirty_limit);
  if (!study.trace.has_times())
    return limit + ". The trace has no times, so max_age has no effect.\n";
  return fmt::format("{}, and max_age is {}.\n", limit,
                     settings.max_age ? format_duration(*settings.max_age) : "off");
}

std::string write_assumptions(const Study& study) {
  const WritePlan& plan = study.writes;
  std::string text;
  if (plan.has_device())
    text = fmt::format("Times are modelled for {}, not measured.\n", plan.device_name);
  if ((plan.has_device() || plan.is_live) && study.trace.write_accesses != 0) {
    text += fmt::format("The write order is {}", to_string(plan.settings.order));
    text += plan.is_live ? "; " + limits_text(study)
                         : ". Blocks stay dirty for any time; --live adds the daemon's max_age.\n";
  }
  return text.empty() ? text : '\n' + text;
}

std::string journal_assumptions(const JournalPlan& plan, const Study& study) {
  std::string text = fmt::format(
      "\nThe journal has {}, in {} mode; \"no journal\" is writeback mode. Both include the final\n"
      "stop. For both, {}",
      format_size(plan.size_bytes), to_string(plan.mode), limits_text(study));
  text += fmt::format(
      "A trace has no data, so compression ({}) is an assumption. For --compression, divide\n"
      "journal.logged_bytes by journal.write_bytes in `blkcache stats --json` of a live daemon.\n",
      plan.compression ? fmt::format("{}x", *plan.compression) : "none");
  return text;
}

}  // namespace

std::vector<const RunResult*> Study::ranking(std::size_t blocks) const {
  std::vector<const RunResult*> ranked;
  for (const RunResult& result : results) {
    if (result.run.blocks == blocks) ranked.push_back(&result);
  }
  std::ranges::sort(ranked, {}, [this](const RunResult* result) {
    return std::tuple(modelled_seconds(*result), result->cache.misses(), !is_opt(*result),
                      result->device_writes.erase_block_switches, result);
  });
  return ranked;
}

bool Study::trace_fits(std::size_t blocks) const {
  return std::ranges::all_of(ranking(blocks), [](const RunResult* result) {
    return result->cache.evictions == 0 && result->cache.admissions == result->cache.misses();
  });
}

std::optional<double> Study::gap_to_opt(const RunResult& result) const {
  const auto opt = std::ranges::find_if(results, [&](const RunResult& other) {
    return other.run.blocks == result.run.blocks && is_opt(other);
  });
  if (opt == results.end()) return std::nullopt;
  return result.miss_ratio() - opt->miss_ratio();
}

double Study::modelled_seconds(const RunResult& result) const {
  if (!writes.has_device()) return 0;
  const WriteCounts& written = result.device_writes;
  return writes.costs.read_seconds(result.device_reads, result.device_read_blocks) +
         writes.costs.write_seconds(written.blocks, written.erase_block_switches);
}

std::string render_table(const Study& study) {
  const TraceSummary& trace = study.trace;
  std::string text =
      fmt::format("{} ({}): {} reads, {} writes, {} block accesses\n", trace.name, trace.format,
                  with_commas(trace.reads), with_commas(trace.writes), with_commas(trace.accesses));
  if (study.distinct_blocks) {
    text += fmt::format("It touches about {} of different blocks.\n",
                        format_size(*study.distinct_blocks * kTraceBlockBytes));
  }
  for (const std::size_t blocks : study.capacities) {
    std::vector<TableRow> rows{{"#", "policy", "hits", "misses", "gap to opt", "device writes",
                                "written", "non-sequential", "erase switches"}};
    if (study.writes.has_device()) rows[0].insert(rows[0].begin() + 5, "modelled time");
    rows.push_back(table_row(study, study.no_cache, 0));
    std::size_t rank = 0;
    for (const RunResult* result : study.ranking(blocks)) {
      rows.push_back(table_row(study, *result, is_opt(*result) ? 0 : ++rank));
    }
    text += fmt::format("\nCache of {} ({} blocks){}\n{}", format_size(blocks * kTraceBlockBytes),
                        with_commas(blocks),
                        study.trace_fits(blocks)
                            ? ": the whole trace fits, so no policy has anything to decide"
                            : "",
                        align_columns(rows, 1));
    if (study.journal) text += journal_tables(study, blocks);
  }
  text += write_assumptions(study);
  if (study.journal) text += journal_assumptions(*study.journal, study);
  return text;
}

}  // namespace blkcache
