// The outputs that are built from JSON values: --json, --csv and the data of --report.
#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "tools/lab/sim/study.hpp"

namespace blkcache {
namespace {

using Json = nlohmann::ordered_json;

// The page, with its style and script, as the build puts it together from report/.
constexpr std::string_view kReportPage =
#include "report_page.inc"
    ;

// A file name need not be UTF-8.
std::string serialise(const Json& value, int indent) {
  return value.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Json in_seconds(std::optional<std::chrono::milliseconds> time) {
  return time ? Json(std::chrono::duration<double>(*time).count()) : Json();
}

Json figures_of(const Study& study, const RunResult& result) {
  Json row;
  const auto put = [&](const char* key, std::uint64_t count) { row[key] = count; };
  row["policy"] = result.run.variant.label;
  put("blocks", result.run.blocks);
  put("requests", study.trace.requests());
  put("accesses", result.cache.accesses());
  put("hits", result.cache.hits());
  put("misses", result.cache.misses());
  row["miss_ratio"] = result.miss_ratio();
  put("read_misses", result.cache.read_misses);
  put("admissions", result.cache.admissions);
  put("dirty_evictions", result.cache.dirty_evictions);
  put("dirty_at_end", result.dirty_at_end);
  put("device_writes", result.device_writes.writes);
  put("device_write_blocks", result.device_writes.blocks);
  put("nonsequential_writes", result.device_writes.nonsequential_writes);
  put("erase_block_switches", result.device_writes.erase_block_switches);
  put("device_reads", result.device_reads);
  put("device_read_blocks", result.device_read_blocks);
  if (study.writes.has_device()) row["modelled_seconds"] = study.modelled_seconds(result);
  return row;
}

void add_journal_figures(Json& row, const Study& study, const RunResult& result) {
  if (!study.journal || !result.comparison) return;
  const JournalPlan& plan = *study.journal;
  row["journal_size_bytes"] = plan.size_bytes;
  row["mode"] = to_string(plan.mode);
  row["max_age_seconds"] = in_seconds(study.writes.settings.max_age);
  row["assumed_compression"] = plan.compression ? Json(*plan.compression) : Json();
  const auto put = [&](const std::string& name, const Traffic& traffic) {
    row[name + "_writes"] = traffic.writes;
    row[name + "_syncs"] = traffic.syncs;
    row[name + "_bytes"] = traffic.bytes;
    row[name + "_switches"] = traffic.erase_block_switches;
  };
  put("client", study.client);
  put("no_journal", result.comparison->no_journal);
  put("with_journal", result.comparison->with_journal());
  put("to_store", result.comparison->store);
  put("to_journal", result.comparison->journal);
}

Json with_params(Json row, const RunResult& result) {
  Json& params = row["params"] = Json::object();
  for (const auto& [name, value] : result.run.variant.spec.params) params[name] = value;
  if (result.tuned) {
    row["policy_switches"] = result.tuned->switches;
    row["active_at_end"] = result.tuned->active_at_end;
  }
  return row;
}

// A spreadsheet runs a cell that starts like a formula, even in quotes; an apostrophe stops it.
std::string csv_cell(const Json& value) {
  if (value.is_null()) return {};
  if (!value.is_string()) return value.dump();
  auto text = value.get<std::string>();
  if (text.find_first_of("=+-@ \t\r\n") == 0) text.insert(0, "'");
  if (text.find_first_of("\",;\t\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

// Six marks to a character, counted from '?'.
std::string pack_marks(const WritePlot& plot) {
  std::string packed(plot.marks.size() / 6, '?');
  for (std::size_t i = 0; i < plot.marks.size(); ++i) {
    if (plot.marks[i]) packed[i / 6] = static_cast<char>(packed[i / 6] + (1 << (i % 6)));
  }
  return packed;
}

void add_history(Json& row, const RunResult& result) {
  if (result.device_writes.writes != 0) row["write_plot"] = pack_marks(*result.write_plot);
  for (const PolicyState& state : result.states) {
    for (const auto& [name, value] : state) row["states"][name].push_back(value);
  }
}

Json report_data(const Study& study) {
  const WriteBackSettings writeback = study.writes.for_ranked_runs();
  Json data;
  data["version"] = BLKCACHE_VERSION;
  data["name"] = study.trace.name;
  data["format"] = study.trace.format;
  data["notes"] = study.trace.notes;
  data["reads"] = study.trace.reads;
  data["writes"] = study.trace.writes;
  data["flushes"] = study.trace.flushes;
  data["accesses"] = study.trace.accesses;
  data["write_accesses"] = study.trace.write_accesses;
  data["write_order"] = to_string(writeback.order);
  data["erase_block_bytes"] = writeback.erase_block_bytes;
  data["dirty_limit"] = writeback.dirty_limit;
  data["max_age_seconds"] = study.trace.has_times() ? in_seconds(writeback.max_age) : Json();
  data["device"] = study.writes.device_name;
  data["no_cache"] = figures_of(study, study.no_cache);
  data["fitting_sizes"] = Json::array();
  data["plot_columns"] = WritePlot::kColumns;
  data["plot_rows"] = WritePlot::kRows;
  for (const std::size_t blocks : study.capacities) {
    if (study.trace_fits(blocks)) data["fitting_sizes"].push_back(blocks);
    // Of a sweep, only the best variant is plotted, which keeps the page small.
    std::set<std::string> plotted;
    for (const RunResult* result : study.ranking(blocks)) {
      Json row = with_params(figures_of(study, *result), *result);
      row["name"] = result->run.variant.spec.name;
      if (plotted.insert(result->run.variant.spec.name).second) add_history(row, *result);
      data["runs"].push_back(std::move(row));
    }
  }
  return data;
}

}  // namespace

std::string render_json(const Study& study) {
  Json rows = Json::array();
  for (const RunResult& result : study.results) {
    if (!result.run.asked_for) continue;
    rows.push_back(with_params(figures_of(study, result), result));
    add_journal_figures(rows.back(), study, result);
  }
  return serialise(rows, 2) + '\n';
}

std::string render_csv(const Study& study) {
  std::string header;
  std::string rows;
  for (const RunResult& result : study.results) {
    if (!result.run.asked_for) continue;
    Json row = figures_of(study, result);
    row["trace"] = study.trace.name;
    add_journal_figures(row, study, result);
    header.clear();
    for (const auto& cell : row.items()) {
      header += cell.key() + ',';
      rows += csv_cell(cell.value()) + ',';
    }
    header.back() = rows.back() = '\n';
  }
  return header + rows;
}

std::string render_report(const Study& study) {
  // With no "<" left, nothing in the data can end the element that holds it.
  std::string data;
  for (const char c : serialise(report_data(study), -1)) {
    data += c == '<' ? std::string_view("\\u003c") : std::string_view(&c, 1);
  }
  constexpr std::string_view kPlaceholder = "{{data}}";
  std::string page(kReportPage);
  return page.replace(page.find(kPlaceholder), kPlaceholder.size(), data);
}

}  // namespace blkcache
