// The page's sections. Runs arrive ordered by cache size, then by rank.

const BLOCK_BYTES = 4096;
const COLOURS = ["#1f77d0", "#e06c0a", "#1a9e6e", "#c84b9b", "#8a63d2", "#b39500", "#d6403a",
                 "#12a4b8"];
const MAX_LINES = 36;

const data = JSON.parse(byId("data").textContent);
const capacities = distinct(data.runs.map((run) => run.blocks));
const runsAt = (blocks) => data.runs.filter((run) => run.blocks === blocks);
const isOpt = (run) => run.name === "opt";
const hasOpt = data.runs.some(isOpt);
const hasWrites = data.write_accesses > 0;
const hasDevice = data.device !== "";
const mainMeasure = hasDevice ? "modelled_seconds" : "miss_ratio";
const optAt = new Map(data.runs.filter(isOpt).map((run) => [run.blocks, run.miss_ratio]));
for (const run of [...data.runs, data.no_cache]) {
  run.gap = run.miss_ratio - optAt.get(run.blocks);  // no number without a cache
  run.nonsequential_share = run.nonsequential_writes / Math.max(run.device_writes, 1);
}

// With too many variants to tell apart, each policy gets one line: its best at each size.
const lineKey = distinct(data.runs.map((run) => run.policy)).length > MAX_LINES ? "name" : "policy";
const lines = distinct(data.runs.map((run) => run[lineKey])).map((key) => {
  const runs = data.runs.filter((run) => run[lineKey] === key);
  const variants = runs.length / capacities.length;
  return {
    key,
    label: variants > 1 ? `${key} (best of ${variants})` : runs[0].policy,
    runs: capacities.map((blocks) => runs.find((run) => run.blocks === blocks)),
  };
});

const MEASURES = {
  modelled_seconds: {label: "Modelled time", format: seconds, tick: (value) => `${count(value)} s`},
  miss_ratio: {label: "Miss ratio", format: percent, tick: (value) => `${hundredths(value)}%`},
  gap: {label: "Gap to opt", format: points, tick: (value) => `${hundredths(value)} pt`},
};
const measures = [hasDevice && "modelled_seconds", "miss_ratio", hasOpt && "gap"].filter(Boolean);

const view = {
  blocks: capacities[Math.floor((capacities.length - 1) / 2)],
  measure: mainMeasure,
  sortBy: mainMeasure,
  pinned: new Map(),  // from a line's key to its colour
};

function change(settings) {
  Object.assign(view, settings);
  drawPage();
}

function togglePin(key) {
  if (view.pinned.delete(key)) return;
  const unused = COLOURS.find((colour) => ![...view.pinned.values()].includes(colour));
  view.pinned.set(key, unused ?? COLOURS[view.pinned.size % COLOURS.length]);
}

function drawVerdicts(runs) {
  const real = runs.filter((run) => !isOpt(run));
  if (real.length === 0) return show("verdicts");
  const card = (title, name, detail) =>
    html("div", {}, html("p", {class: "quiet"}, title), html("strong", {}, name),
         html("p", {class: "quiet"}, detail));
  const lru = runs.find((run) => run.policy === "lru");
  const least = (title, key, format) => {
    const best = sortedBy(real, (run) => run[key])[0];
    const ties = real.filter((run) => run[key] === best[key]).length - 1;
    return card(title, best.policy,
                format(best[key]) + (lru && lru !== best ? `; lru has ${format(lru[key])}` : "") +
                (ties ? `; tied with ${ties} more` : ""));
  };
  show("verdicts", hasDevice ? least("Least modelled time", "modelled_seconds", seconds) : [],
       least("Fewest misses", "miss_ratio", percent),
       hasWrites ? [least("Fewest bytes written", "device_write_blocks", (n) => size(n * BLOCK_BYTES)),
                    least("Fewest erase-block switches", "erase_block_switches", count)] : [],
       hasOpt && !hasDevice ? card("Misses of opt", percent(optAt.get(view.blocks)),
                                   `${points(real[0].gap)} points for ${real[0].policy}`) : []);
}

function drawCurves() {
  const {label, format, tick} = MEASURES[view.measure];
  show("curves-title", `${label} against cache size`);
  const height = 520;
  const {x, y, bottom, marks} = axes({
    width: 860, height,
    xRange: range(capacities.map(Math.log2)),
    xTicks: capacities.map((blocks) => [Math.log2(blocks), size(blocks * BLOCK_BYTES)]),
    yTicks: roundTicks(range(lines.flatMap((line) => line.runs.map((run) => run[view.measure]))), 8)
      .map((value) => [value, tick(value)]),
  });
  const chosen = capacities.indexOf(view.blocks);
  const drawn = sortedBy(lines, (line) => line.runs[chosen][view.measure]).map((line) => {
    const colour = view.pinned.get(line.key);
    const point = (on) => () => {
      for (const element of [curve, entry]) element.classList.toggle("pointed", on);
      if (on && curve.nextSibling) curve.parentNode.append(curve);
    };
    const attributes = {
      class: `series ${colour ? "pinned" : ""} ${isOpt(line.runs[0]) ? "opt" : ""}`,
      style: colour && `--colour: ${colour}`,
      onmouseenter: point(true), onmouseleave: point(false),
      onfocus: point(true), onblur: point(false),
      onclick: () => { togglePin(line.key); drawCurves(); },
    };
    const places = line.runs.map((run) => [x(Math.log2(run.blocks)), y(run[view.measure])]);
    const curve = svg("g", attributes, polyline(places), line.runs.map((run, i) =>
      svg("circle", {cx: places[i][0], cy: places[i][1], r: 3},
          svg("title", {}, `${run.policy}: ${format(run[view.measure])}`))));
    const entry = html("button", {...attributes, "aria-pressed": Boolean(colour)},
                       html("span", {}, line.label),
                       html("span", {}, format(line.runs[chosen][view.measure])));
    return {curve, entry, colour};
  });
  const at = x(Math.log2(view.blocks));
  byId("curves").setAttribute("viewBox", `0 0 860 ${height}`);
  show("curves", svg("line", {class: "chosen-size", x1: at, x2: at, y1: 4, y2: bottom}), marks,
       sortedBy(drawn, ({colour}) => (colour ? 1 : 0)).map(({curve}) => curve));
  show("legend", html("div", {class: "quiet"}, `At ${size(view.blocks * BLOCK_BYTES)}, best first`),
       drawn.map(({entry}) => entry));
  show("measures", measures.length < 2 ? [] :
    choices(measures.map((key) => [key, MEASURES[key].label]), view.measure,
            (measure) => change({measure})));
}

function drawRanking(runs) {
  const all = [...runs, data.no_cache];
  const columns = [
    hasDevice && {key: "modelled_seconds", title: "Modelled time", format: seconds, kind: "device"},
    {key: "miss_ratio", title: "Miss ratio", format: percent},
    hasOpt && {key: "gap", title: "Gap to opt, points", format: points},
    ...(hasWrites ? [
      {key: "device_writes", title: "Device writes", format: count},
      {key: "device_write_blocks", title: "Written", format: (n) => size(n * BLOCK_BYTES)},
      {key: "nonsequential_share", title: "Non-sequential", format: (share) => percent(share, 1)},
      {key: "erase_block_switches", title: "Erase-block switches", format: count},
    ].map((column) => ({...column, kind: "device"})) : []),
  ].filter(Boolean).map((column) => ({
    ...column,
    most: range(all.map((run) => run[column.key] || 0))[1] || 1,
    digits: range(all.map((run) => column.format(run[column.key]).length))[1],
  }));
  const heading = ({key, title}) =>
    html("th", {"aria-sort": key === view.sortBy ? "ascending" : undefined},
         html("button", {onclick: () => change({sortBy: key})}, title));
  const bar = (run) => ({key, format, kind, most, digits}) => Number.isNaN(run[key]) ? html("td", {}) :
    html("td", {}, html("div", {class: `bar ${kind ?? ""}`, style: `--digits: ${digits + 0.5}ch`},
                        html("span", {}, format(run[key])),
                        html("i", {style: `width: ${percent(Math.max(run[key] / most, 0))}`})));
  // A long sweep is in the heat map; here it would bury the other policies.
  const sorted = sortedBy(runs, (run) => run[view.sortBy]);
  const shown = lineKey === "policy" ? sorted : distinct(runs.map((run) => run.name))
    .flatMap((name) => sorted.filter((run) => run.name === name).slice(0, 5));
  show("ranking", html("thead", {}, html("tr", {}, html("th", {}, "Policy"), columns.map(heading))),
       html("tbody", {}, [...sortedBy(shown, (run) => run[view.sortBy]), data.no_cache].map((run) =>
         html("tr", {class: isOpt(run) || run === data.no_cache ? "opt" : undefined},
              html("th", {}, run.policy), columns.map(bar(run))))),
       shown.length === runs.length ? [] :
         html("caption", {class: "quiet"}, "Showing the best five variants of each policy"));
}

// The two parameters with the most values are the axes. A cell shows its best run.
function heatMap(name, runs) {
  const swept = sortedBy(Object.keys(runs[0].params).map((key) => (
    {key, values: sortedBy(distinct(runs.map((run) => run.params[key])), Number)}
  )).filter(({values}) => values.length > 1), ({values}) => -values.length);
  if (swept.length === 0) return [];
  const [across, down = {key: "", values: [undefined]}] = swept;
  const byMisses = sortedBy(runs, (run) => run.miss_ratio);
  const best = byMisses[0];
  const shade = scale(range(runs.map((run) => run.miss_ratio)), 26, 95);
  const cell = (row) => (column) => {
    const run = byMisses.find(({params}) => params[across.key] === column && params[down.key] === row);
    if (!run) return html("td", {});
    const lightness = shade(run.miss_ratio);
    return html("td", {
      class: run === best ? "best" : undefined,
      title: run.policy,
      style: `background: hsl(210 70% ${lightness}%); color: ${lightness < 52 ? "#fff" : "#111"}`,
    }, (100 * run.miss_ratio).toFixed(2));
  };
  const table = html("table", {class: "heat"},
    html("tr", {}, html("th", {}), html("th", {colspan: across.values.length}, across.key)),
    html("tr", {}, html("th", {}, down.key), across.values.map((value) => html("th", {}, value))),
    down.values.map((row) => html("tr", {}, html("th", {}, row ?? ""), across.values.map(cell(row)))));
  const rest = swept.slice(2).map(({key}) => key).join(", ");
  return figure(name, `best: ${best.policy}${rest && `; each cell is the best over ${rest}`}`,
                html("div", {class: "scrolls"}, table));
}

// A character of the plot holds six marks, counted from "?".
function writePlot(run) {
  const {plot_columns: width, plot_rows: height} = data;
  const canvas = html("canvas", {width, height, role: "img", "aria-label": `Writes of ${run.policy}`});
  const pen = canvas.getContext("2d");
  pen.fillStyle = getComputedStyle(document.body).getPropertyValue("--warm");
  for (let i = 0; i < width * height; i++) {
    if ((run.write_plot.charCodeAt(Math.floor(i / 6)) - 63) >> (i % 6) & 1) {
      pen.fillRect(i % width, height - 1 - Math.floor(i / width), 1, 1);
    }
  }
  return figure(run.policy, `${count(run.erase_block_switches)} switches`, canvas);
}

function statePlot(run, name, width, height) {
  const values = run.states[name];
  const {x, y, marks} = axes({
    width, height,
    xRange: [0, data.accesses],
    xTicks: roundTicks([0, data.accesses], width / 90).filter((value) => value <= data.accesses)
      .map((value) => [value, compact(value)]),
    yTicks: roundTicks(range([0, ...values]), 4).map((value) => [value, compact(value)]),
  });
  const places = values.map((value, i) => [x(data.accesses * (i + 1) / values.length), y(value)]);
  return figure(run.policy, name, svg("svg", {
    viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${name} of ${run.policy} over time`,
  }, marks, polyline(places)));
}

function drawSection(id, figures) {
  byId(`${id}-section`).hidden = figures.length === 0;
  show(id, figures);
}

function drawPage() {
  const runs = runsAt(view.blocks);
  show("sizes", choices(capacities.map((blocks) => [blocks, size(blocks * BLOCK_BYTES)]),
                        view.blocks, (blocks) => change({blocks})));
  byId("fits").hidden = !data.fitting_sizes.includes(view.blocks);
  drawVerdicts(runs);
  drawCurves();
  drawRanking(runs);
  drawSection("sweeps", distinct(runs.map((run) => run.name)).flatMap((name) => {
    // A policy that also ran with its defaults would leave holes in the grid.
    const variants = runs.filter((run) => run.name === name && run.policy !== name);
    return variants.length > 1 ? heatMap(name, variants) : [];
  }));
  drawSection("writes", sortedBy(runs.filter((run) => run.write_plot),
                                 (run) => run.erase_block_switches).map(writePlot));
  drawSection("targets", runs.filter((run) => run.states?.p)
    .map((run) => statePlot(run, "p", 1132, 200)));
  drawSection("states", runs.flatMap((run) => Object.keys(run.states ?? {})
    .filter((name) => name !== "p").map((name) => statePlot(run, name, 360, 170))));
}

document.title = `${data.name} - blkcache simulation`;
show("trace-name", data.name);
show("trace-facts", [
  `${data.format} format`, `${count(data.reads)} reads`, `${count(data.writes)} writes`,
  `${count(data.flushes)} flushes`, `${count(data.accesses)} accesses to 4 KiB blocks`,
].join(" \u00b7 "));
show("footer", `Simulated by blkcache ${data.version} from an empty cache, without read-ahead. ` +
     `Write-back order: ${data.write_order}. Erase block: ${size(data.erase_block_bytes)}. `,
     data.dirty_limit < 1 ? `Dirty limit: ${hundredths(data.dirty_limit)}%. ` : [],
     data.max_age_seconds ? `Maximum age: ${data.max_age_seconds} s. ` : [],
     hasDevice ? `Times are modelled for ${data.device}, not measured. ` : [],
     data.notes.map((note) => `Note: ${note}. `));
const leaders = distinct(runsAt(view.blocks).filter((run) => !isOpt(run)).map((run) => run[lineKey]));
distinct([...leaders.slice(0, 3), ...leaders.filter((key) => key === "lru")]).forEach(togglePin);
drawPage();
