// Elements, numbers and axes. Strings always become text nodes, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity));
  return element;
}

const byId = (id) => document.getElementById(id);
const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("curves").namespaceURI, tag), attributes, children);
const show = (id, ...children) => byId(id).replaceChildren(...children.flat(Infinity));

const distinct = (values) => [...new Set(values)];
const sortedBy = (items, key) => [...items].sort((a, b) => key(a) - key(b));
const range = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)],
                [Infinity, -Infinity]);

const count = (number) => number.toLocaleString("en-US");
const compact = (number) =>
  number.toLocaleString("en-US", {notation: "compact", maximumSignificantDigits: 3});
const percent = (share, digits = 2) => `${(100 * share).toFixed(digits)}%`;
const hundredths = (share) => Number((100 * share).toFixed(6));
const seconds = (time) => `${time.toLocaleString("en-US", {maximumSignificantDigits: 4})} s`;
const points = (share) => `${share < 0 ? "" : "+"}${(100 * share).toFixed(2)}`;

function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  const number = bytes / 1024 ** power;
  const unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power];
  return `${Number(number.toFixed(number < 10 ? 2 : 1))} ${unit}`;
}

// About `wanted` round values, of which the first and last enclose `low` and `high`.
function roundTicks([low, high], wanted) {
  const span = high - low || Math.abs(high) / 10 || 1;
  const power = 10 ** Math.floor(Math.log10(span / wanted));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * wanted >= span);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  return Array.from({length: last - first + 1}, (_, i) => Number(((first + i) * step).toFixed(12)));
}

const scale = ([low, high], from, to) => (value) =>
  high === low ? (from + to) / 2 : from + (to - from) * (value - low) / (high - low);

// Returns the scales of a chart, and its grid and labels. A tick is a [value, label] pair.
function axes({width, height, xRange, xTicks, yTicks}) {
  const left = 52, bottom = height - 26;
  const x = scale(xRange, left + 14, width - 32);
  const y = scale(range(yTicks.map(([value]) => value)), bottom, 12);
  const marks = yTicks.map(([value, label]) => [
    svg("line", {class: "grid", x1: left, x2: width - 8, y1: y(value), y2: y(value)}),
    svg("text", {x: left - 6, y: y(value) + 4, "text-anchor": "end"}, label),
  ]);
  let taken = -Infinity;
  for (const [value, label] of xTicks) {
    const half = label.length * 3.6;
    if (x(value) - half < taken) continue;
    taken = x(value) + half + 6;
    marks.push(svg("text", {x: x(value), y: bottom + 19, "text-anchor": "middle"}, label));
  }
  return {x, y, bottom, marks};
}

const polyline = (pairs) =>
  svg("polyline", {points: pairs.map((pair) => pair.map((n) => n.toFixed(1))).join(" ")});

const figure = (title, remark, body) =>
  html("figure", {},
       html("figcaption", {}, html("b", {}, title), " ", html("span", {class: "quiet"}, remark)),
       body);

const choices = (options, chosen, choose) => options.map(([value, label]) =>
  html("button", {"aria-pressed": value === chosen, onclick: () => choose(value)}, label));
