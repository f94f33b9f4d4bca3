"use strict";
// Draws the position that is picked on the map. explorer.py describes the data.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];
const SILENT_DB = -299;

function bytes(text) {
  const letters = atob(text);
  const result = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) result[at] = letters.charCodeAt(at);
  return result.buffer;
}

const spots = new Float32Array(bytes(data.spots));
const scalars = new Float32Array(bytes(data.scalars));
const spectra = new Uint8Array(bytes(data.spectra));
const traces = new (data.long ? Uint8Array : Int8Array)(bytes(data.traces));
const rows = [...data.positions.keys()];
let chosen = data.first;

function response(row, microphone) {
  const index = row * data.microphones.length + microphone;
  const part = (all, count) => Array.from(all.subarray(index * count, (index + 1) * count));
  const [start, peak, top, snr] = part(scalars, 4);
  const value = (code) => (data.long ? peak - code * data.decay_step_db : (peak * code) / 127);
  return {
    name: `${microphone + 1}: ${data.microphones[microphone]}`,
    snr,
    top,
    peak,
    trace: part(traces, data.steps).map((code, at) => [1000 * (start + at * data.step_s), value(code)]),
    spectrum: part(spectra, data.frequencies_hz.length).map((code, at) => [
      Math.log10(data.frequencies_hz[at]),
      top - code * data.spectrum_step_db,
    ]),
  };
}

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function linearAxis(label, low, high) {
  if (!(high > low)) [low, high] = [low - 1, low + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= 6.5);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) {
    ticks.push([count * step, String(Number((count * step).toPrecision(6))).replace("-", "−")]);
  }
  return { label, low, high, ticks };
}

function frequencyAxis() {
  const [low, high] = [data.frequencies_hz[0], data.frequencies_hz.at(-1)];
  const ticks = [10, 100, 1000, 10000]
    .flatMap((decade) => [decade, 2 * decade, 5 * decade])
    .filter((hz) => hz >= low && hz <= high)
    .map((hz) => [Math.log10(hz), hz < 1000 ? `${hz}` : `${hz / 1000}k`]);
  return { label: "Frequency (Hz)", low: Math.log10(low), high: Math.log10(high), ticks };
}

function chart(svg, across, up, lines) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [66, width - 14, 8, height - 38];
  const x = (value) => left + ((value - across.low) / (across.high - across.low)) * (right - left);
  const y = (value) => bottom - ((value - up.low) / (up.high - up.low)) * (bottom - top);
  const middle = { "text-anchor": "middle" };
  svg.replaceChildren();
  for (const [value, text] of across.ticks) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: top, y2: bottom });
    add(svg, "text", { x: x(value), y: bottom + 15, ...middle }, text);
  }
  for (const [value, text] of up.ticks) {
    add(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, text);
  }
  add(svg, "text", { x: (left + right) / 2, y: height - 6, ...middle }, across.label);
  add(svg, "text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, ...middle }, up.label);
  lines.forEach((line, place) => {
    const points = line.map(([a, b]) => `${x(a).toFixed(1)},${Math.min(y(b), bottom).toFixed(1)}`);
    const dashes = place % 2 ? "5 2" : "none";
    add(svg, "polyline", { points: points.join(" "), stroke: COLOURS[place], "stroke-dasharray": dashes });
  });
  add(svg, "rect", { x: left, y: top, width: Math.max(right - left, 0), height: Math.max(bottom - top, 0) });
}

function draw() {
  const first = Number(byId("microphones").value);
  const microphones = [...data.microphones.keys()].slice(first, first + COLOURS.length);
  const shown = microphones.map((microphone) => response(chosen, microphone));
  byId("legend").replaceChildren();
  shown.forEach((each, place) => {
    const snr = Number.isFinite(each.snr) ? `, SNR ${each.snr.toFixed(0)} dB` : "";
    const item = add(byId("legend"), "li", {});
    add(item, "span", { style: `border-top: 3px ${place % 2 ? "dashed" : "solid"} ${COLOURS[place]}` });
    item.append(each.name + (each.top < SILENT_DB ? ", silent or not a number" : snr));
  });
  const most = (value) => Math.max(...shown.map(value));
  const peak = most((each) => each.peak);
  const top = most((each) => each.top);
  chart(
    byId("trace"),
    linearAxis("Time (ms)", -most((each) => -each.trace[0][0]), most((each) => each.trace.at(-1)[0])),
    data.long
      ? linearAxis("Peak level (dB)", peak - 100, peak + 5)
      : linearAxis("Amplitude (FS)", -1.1 * peak, 1.1 * peak),
    shown.map((each) => each.trace),
  );
  const magnitude = linearAxis("Magnitude (dB)", top - 55, top + 5);
  chart(byId("spectrum"), frequencyAxis(), magnitude, shown.map((each) => each.spectrum));
}

// From a point on the map to a row, in pixels.
function offset(row, x, y, box) {
  return [(spots[2 * row] - x) * box.width, (spots[2 * row + 1] - y) * box.height];
}

function named(row, place = data.positions[row]) {
  return data.labels?.[row] ? `${data.labels[row]} (${place})` : place;
}

function choose(row) {
  chosen = row;
  const [x, y] = spots.subarray(2 * row);
  const box = { width: 1000, height: 1000 };
  const here = rows.filter((other) => Math.hypot(...offset(other, x, y, box)) < 0.1);
  byId("here").replaceChildren(...here.map((other) => new Option(named(other), other)));
  byId("here").value = row;
  byId("here").parentElement.hidden = here.length < 2;
  const place = data.positions[row].replace(/ m\b/, "\u00a0m");
  byId("chosen").textContent = `Position ${data.numbers?.[row] ?? row + 1}: ${named(row, place)}`;
  Object.assign(byId("marker").style, { left: `${100 * x}%`, top: `${100 * y}%` });
  byId("marker").hidden = false;
  draw();
}

// Chooses the row with the least finite cost. Among equals, the distance or speaker shown so far stays.
function chooseLeast(x, y, cost) {
  const box = byId("map").getBoundingClientRect();
  const costs = rows.map((row) => cost(...offset(row, x, y, box)));
  const least = costs.reduce((a, b) => Math.min(a, b));
  if (least === Infinity) return;
  const ties = rows.filter((row) => costs[row] <= least + 0.01);
  const words = data.positions[chosen].split(", ");
  const likeness = (row) => data.positions[row].split(", ").filter((word) => words.includes(word)).length;
  choose(ties.reduce((best, row) => (likeness(row) > likeness(best) ? row : best)));
}

byId("map").addEventListener("click", (event) => {
  const box = byId("map").getBoundingClientRect();
  chooseLeast((event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height, Math.hypot);
});
byId("map").addEventListener("keydown", (event) => {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!way) return;
  event.preventDefault();
  chooseLeast(spots[2 * chosen], spots[2 * chosen + 1], (dx, dy) => {
    const along = dx * way[0] + dy * way[1];
    return along > 0.1 ? along + 3 * Math.abs(dx * way[1] + dy * way[0]) : Infinity;
  });
});
byId("here").addEventListener("change", (event) => choose(Number(event.target.value)));
byId("microphones").addEventListener("change", draw);
window.addEventListener("resize", draw);

for (let first = 0; first < data.microphones.length; first += COLOURS.length) {
  const last = Math.min(first + COLOURS.length, data.microphones.length);
  byId("microphones").add(new Option(last > first + 1 ? `${first + 1} to ${last}` : last, first));
}
byId("microphones").parentElement.hidden = data.microphones.length <= COLOURS.length;
choose(chosen);
