"use strict";
// Draws a response and its spectrum, for the report and the live page. explorer.py describes the data.

const byId = (id) => document.getElementById(id);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];
const SILENT_DB = -299;

function bytes(text) {
  const letters = atob(text);
  const result = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) result[at] = letters.charCodeAt(at);
  return result.buffer;
}

function unpack(packed) {
  return {
    ...packed,
    spots: new Float32Array(bytes(packed.spots)),
    scalars: new Float32Array(bytes(packed.scalars)),
    spectra: new Uint8Array(bytes(packed.spectra)),
    traces: new (packed.long ? Uint8Array : Int8Array)(bytes(packed.traces)),
  };
}

function response(data, row, microphone) {
  const index = row * data.microphones.length + microphone;
  const part = (all, count) => Array.from(all.subarray(index * count, (index + 1) * count));
  const [start, peak, top, snr] = part(data.scalars, 4);
  const value = (code) => (data.long ? peak - code * data.decay_step_db : (peak * code) / 127);
  return {
    name: `${microphone + 1}: ${data.microphones[microphone]}`,
    snr,
    top,
    peak,
    trace: part(data.traces, data.steps).map((code, at) => [1000 * (start + at * data.step_s), value(code)]),
    spectrum: part(data.spectra, data.frequencies_hz.length).map((code, at) => [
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

function frequencyAxis(data) {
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
  return [x, y];
}

// A plan from above, to scale and with left on the left. It shows at least `frame`, which like the
// walls is a low and a high corner.
function floorChart(svg, frame, walls) {
  const { width, height } = svg.getBoundingClientRect();
  const pixels = [width - 80, height - 46];
  const [low, high] = frame;
  const scale = Math.max(...pixels.map((count, axis) => (high[axis] - low[axis]) / count));
  const [across, up] = ["y, to the left (m)", "x, ahead (m)"].map((label, axis) => {
    const [middle, half] = [(low[axis] + high[axis]) / 2, (scale * pixels[axis]) / 2];
    return linearAxis(label, middle - half, middle + half);
  });
  const [x, y] = chart(svg, { ...across, low: across.high, high: across.low }, up, []);
  for (const [a, b] of walls ?? []) {
    const within = (axis, value) => Math.max(axis.low, Math.min(axis.high, value));
    const [[a1, b1], [a2, b2]] = walls.map(([c, d]) => [x(within(across, c)), y(within(up, d))]);
    const d = (a === within(across, a) ? `M${x(a)} ${b1}V${b2}` : "") + (b === within(up, b) ? `M${a1} ${y(b)}H${a2}` : "");
    add(svg, "path", { class: "walls", d, fill: "none", stroke: "#333", "stroke-width": 3, "stroke-linecap": "square" });
  }
  return [x, y];
}

// Fills #legend, #trace and #spectrum, for the microphones chosen in #microphones.
function drawResponse(data, row) {
  const first = Number(byId("microphones").value);
  const microphones = [...data.microphones.keys()].slice(first, first + COLOURS.length);
  const shown = microphones.map((microphone) => response(data, row, microphone));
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
  chart(byId("spectrum"), frequencyAxis(data), magnitude, shown.map((each) => each.spectrum));
}

function offerMicrophones(data) {
  byId("microphones").replaceChildren();
  for (let first = 0; first < data.microphones.length; first += COLOURS.length) {
    const last = Math.min(first + COLOURS.length, data.microphones.length);
    byId("microphones").add(new Option(last > first + 1 ? `${first + 1} to ${last}` : last, first));
  }
  byId("microphones").parentElement.hidden = data.microphones.length <= COLOURS.length;
}
