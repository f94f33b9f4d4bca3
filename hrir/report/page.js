// Draws the position that is picked on the map. It follows charts.js.

const data = unpack(JSON.parse(byId("data").textContent));
const spots = data.spots;
const rows = [...data.positions.keys()];
let chosen = data.first;
const draw = () => drawResponse(data, chosen);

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

offerMicrophones(data);
choose(chosen);
