
// The map of the planned positions. content.py describes it.

// Each of these draws a map's background, and gives the functions from its spots to pixels.
const BACKGROUNDS = {
  ring(svg, map, { width, height }) {
    const radius = Math.min(width / 2 - 56, height / 2 - 40);
    const [x, y] = [(value) => width / 2 + radius * value, (value) => height / 2 - radius * value];
    add(svg, "circle", { cx: x(0), cy: y(0), r: Math.max(radius, 0), fill: "none", stroke: "#bbb" });
    for (const [a, b, words] of map.spokes) {
      add(svg, "line", { x1: x(0), y1: y(0), x2: x(a), y2: y(b) });
      const lines = words.split("\n");
      lines.forEach((line, at) => {
        const down = 11 + 13 * at - 7 * lines.length;
        add(svg, "text", { x: x(a) + 30 * a, y: y(b) - 27 * b + down, "text-anchor": "middle" }, line);
      });
    }
    return [x, y];
  },
  sphere(svg) {
    const ticks = [[180, "back"], [90, "left"], [0, "front"], [-90, "right"], [-180, "back"]];
    const up = { label: "Elevation (°)", low: -99, high: 99, ticks: [-90, -45, 0, 45, 90].map((at) => [at, at]) };
    return chart(svg, { label: "Azimuth", low: 190, high: -190, ticks }, up, []);
  },
  floor: (svg, map) => floorChart(svg, map.frame, map.walls),
};

// Gives each position's place in pixels.
function drawMap(svg, map, picked) {
  svg.replaceChildren();
  const [x, y] = BACKGROUNDS[map.kind](svg, map, svg.getBoundingClientRect());
  const places = map.spots.map(([a, b]) => [x(a), y(b)]);
  const r = Math.max(1.5, Math.min(7, map.kind === "ring" ? 350 / places.length : 80 / Math.sqrt(places.length)));
  const [low, high] = map.scale_db;
  // In a crowd, the bad ones stay in sight.
  const rank = (row) => ({ missing: -1, flagged: 1 })[map.states[row]] ?? -map.snr_db[row] / 1000;
  for (const row of [...places.keys()].sort((a, b) => rank(a) - rank(b))) {
    const [[cx, cy], state] = [places[row], map.states[row]];
    if (state === "flagged") {
      add(svg, "path", { class: state, d: `M${cx - 5} ${cy - 5}l10 10m0 -10l-10 10` });
    } else {
      const share = Math.max(0, Math.min(1, (map.snr_db[row] - low) / (high - low)));
      add(svg, "circle", { class: state, cx, cy, r, fill: map.colours[Math.round(share * (map.colours.length - 1))] });
    }
  }
  if (places[picked]) add(svg, "circle", { class: "picked", cx: places[picked][0], cy: places[picked][1], r: r + 4 });
  return places;
}
