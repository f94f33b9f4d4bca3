
// Keeps the page up to date, and sends the buttons' requests. It follows charts.js and map.js.

const POLL_MS = 100;
const PATIENCE_MS = 3000;
const READING_MS = 1000; // A new prompt takes no answer for this long, so that a double tap misses it.
const TOKEN = new URLSearchParams(location.search).get("token");
const STATES = {
  preflight: "Checking the set-up",
  moving: "Moving",
  recording: "Recording",
  pausing: "Pausing after this take",
  paused: "Paused",
  stopping: "Stopping after this take",
  closing: "Closing the file",
};

let run = null; // The status of the run under way.
let trouble = "Connecting"; // Why nothing is known of it.
let version = null;
let picture = {};
let picked = null; // A position that was tapped. Otherwise the last take is shown.
let shown = null;
let places = [];
let asking = { key: null }; // The prompt on show: since when, and whether it has been answered.
const repeats = new Map(); // By position, the requests to measure again that this page has made.

const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const signed = (value, digits = 0) => (value === null ? "–" : value.toFixed(digits).replace("-", "−"));

function call(route, query = {}, options = {}) {
  return fetch(`${route}?${new URLSearchParams({ token: TOKEN, ...query })}`, options);
}

// Leaves equal text alone, so that it can be selected and is not read aloud again.
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function list(id, tag, rows) {
  const [parent, key] = [byId(id), JSON.stringify(rows)];
  if (parent.listed === key) return;
  parent.listed = key;
  parent.replaceChildren();
  for (const row of rows) {
    if (tag !== "tr") add(parent, tag, {}, row);
    else row.reduce((line, cell) => (add(line, "td", {}, cell), line), add(parent, tag, {}));
  }
}

function timeLeft() {
  const seconds = run?.left_s ?? null;
  if (seconds === null) return "–";
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function showHead(guidance) {
  // A subject who last read "hold" must learn that it no longer counts.
  if (trouble && !byId("head").hidden) guidance = { state: "silent", hint: "No connection" };
  byId("head").hidden = !guidance;
  if (!guidance) return;
  byId("head").className = guidance.state;
  const silent = guidance.state === "silent";
  write("hint", guidance.hint || (silent ? "No tracking" : ""));
  if (silent) return write("pose", trouble ? "" : "The run waits for the tracker.");
  const [yaw, pitch, roll] = guidance.off_deg;
  // The tolerance is the green circle. Beyond it the scale shrinks, so that the dot stays in sight.
  const off = Math.hypot(yaw, pitch) / guidance.tolerance_deg;
  const pixels = (off <= 1 ? 34 : (92 - 58 / Math.sqrt(off)) / off) / guidance.tolerance_deg;
  byId("nose").style.transform = `translate(${-yaw * pixels}px, ${-pitch * pixels}px) rotate(${roll}deg)`;
  const way = (value, unit, more, less) => `${Math.abs(value).toFixed(1)}${unit} ${value < 0 ? less : more}`;
  const parts = [way(yaw, "°", "left", "right"), way(pitch, "°", "up", "down"), way(roll, "°", "tilted right", "tilted left")];
  const sides = [["ahead", "back"], ["left", "right"], ["high", "low"]];
  const place = guidance.off_m?.map((metres, axis) => way(100 * metres, "\u00a0cm", ...sides[axis]));
  write("pose", `The head is ${parts.join(", ")}${place ? `; ${place.join(", ")}` : ""}.`);
}

function showPrompt() {
  const prompt = run?.prompt;
  // If the panel went at once, Pause or Stop would slide under the second tap of a double tap.
  if (!prompt && asking.answered) return;
  const key = prompt ? JSON.stringify([run.run, prompt]) : null;
  const fresh = key !== asking.key;
  if (fresh) asking = { key, since: performance.now(), answered: false };
  byId("prompt").hidden = !prompt;
  if (!prompt) return;
  if (fresh) byId("prompt").scrollIntoView({ block: "nearest" });
  const stopping = run.state === "stopping";
  write("request", prompt.text);
  byId("done").hidden = prompt.number === null;
  byId("done").disabled = stopping || asking.answered || performance.now() - asking.since < READING_MS;
  byId("elsewhere").hidden = prompt.number !== null;
  write("elsewhere", `Answer where the run was started.${stopping ? " It then stops, with no further take." : ""}`);
}

// While the run lasts, its status tells what became of a request. Afterwards only the file does.
function fateOf(position, asked) {
  const { name } = asked;
  const newest = picture.map?.newest[position];
  const kept = `Kept for the next run: ${name}.`;
  if (asked.refusal && !asked.accepted) return `Not done: ${name}. ${asked.refusal}`;
  if (newest > asked.row) {
    const failed = newest !== picture.map.standing[position];
    return `Measured again: ${name}.${failed ? " The new take was bad, so the earlier one stands." : ""}`;
  }
  if (run?.run === asked.run) {
    asked.accepted ||= run.accepted.includes(asked.ticket);
    if (asked.accepted) asked.fate = ["stopping", "closing"].includes(run.state) ? kept : `Queued: ${name}.`;
  } else if (!run && !trouble && picture.version === version) {
    asked.fate = picture.pending?.includes(position) ? kept : `Not done: ${name}. The run ended first.`;
  }
  return asked.fate ?? `Not confirmed yet: ${name}.`;
}

function showRun() {
  const steerable = run !== null && !["stopping", "closing"].includes(run.state);
  const held = steerable && ["pausing", "paused"].includes(run.state);
  write("title", (run?.title ?? picture.title)?.trim() || byId("file").textContent);
  const doing = run?.prompt && steerable ? "Waiting for you" : (STATES[run?.state] ?? run?.state);
  write("state", trouble ?? doing ?? "No run is under way");
  write("left", timeLeft());
  byId("pause").disabled = !steerable || held;
  byId("resume").disabled = !held;
  byId("stop").disabled = !steerable;
  const tried = (picture.map?.states[shown?.position] ?? "missing") !== "missing";
  byId("again").disabled = !(run?.can_repeat && tried);
  list("repeats", "li", [...repeats].reverse().map((entry) => fateOf(...entry)));
  showPrompt();
  showHead(run?.guidance);
  list("remarks", "li", [...(run?.notes ?? [])].reverse());
  byId("log").hidden = !run?.notes.length;
  const verdict = picture.verdict;
  if (!verdict) return;
  const told = [...verdict.problems, ...verdict.notes];
  const warnings = (run?.warnings ?? []).filter((text) => !told.some((each) => each.includes(text)));
  list("problems", "p", [...verdict.problems, ...warnings]);
}

function showPicture() {
  const { verdict, counts, map } = picture;
  byId("verdict").className = verdict.tone;
  write("headline", verdict.headline);
  const more = verdict.flagged.length > 10 ? [[`${verdict.flagged.length - 10} more`, ""]] : [];
  list("flagged", "tr", [...verdict.flagged.slice(0, 10), ...more]);
  list("notes", "li", verdict.notes);
  write("command", verdict.command ?? "");
  byId("to-do").hidden = !verdict.command;
  byId("progress").value = counts?.planned ? 1 - counts.missing / counts.planned : 0;
  byId("figures").hidden = !map?.spots.length;
  if (byId("figures").hidden) return;
  write("map-note", map.note);
  write("low", `${map.scale_db[0]}`);
  write("high", `${map.scale_db[1]} dB`);
  byId("ramp").style.background = `linear-gradient(to right, ${map.colours})`;
  places = drawMap(byId("live-map"), map, shown?.position);
  byId("explorer").hidden = !shown;
  if (shown) showTake();
}

function showTake() {
  const data = unpack(shown.curves);
  if (byId("microphones").offered !== data.microphones.length) offerMicrophones(data);
  byId("microphones").offered = data.microphones.length;
  write("chosen", `${picked === null ? "Last take" : "Take"} ${shown.take}: ${shown.name}`);
  write("reason", `This take was ${shown.status}: ${shown.reason}.`);
  byId("reason").hidden = shown.status === "good";
  byId("follow").hidden = picked === null;
  byId("next").hidden = atSpotOf(shown.position).length < 2;
  drawResponse(data, 0);
  const levels = (name, at) => [`${at + 1}: ${name}`, signed(shown.peak_dbfs[at], 1), signed(shown.snr_db[at])];
  list("level-rows", "tr", data.microphones.map(levels));
}

const triedRows = () => [...places.keys()].filter((row) => picture.map.states[row] !== "missing");
const atSpotOf = (at) => triedRows().filter((row) => `${places[row]}` === `${places[at]}`);

async function pick(position) {
  picked = position ?? null;
  let take = picture.last;
  if (picked !== null) {
    const reply = await call(`response/${picked}`).catch(() => null);
    take = reply?.status === 200 ? await reply.json() : shown;
    if (picked !== position) return; // A later tap has overtaken this one.
    if (reply?.status === 404) return pick(null);
  }
  shown = take;
  showPicture();
  showRun();
}

function step(rows, by) {
  if (rows.length) pick(rows.at((rows.indexOf(shown?.position) + by) % rows.length));
}

// Gives the server's text, and whether it passed the request on. That is null if it did not reply.
async function send(route) {
  try {
    const reply = await call(route, { run: run.run }, { method: "POST", signal: AbortSignal.timeout(PATIENCE_MS) });
    return { ok: reply.ok, text: await reply.text() };
  } catch {
    return { ok: null, text: "The request did not arrive. Try again, or use the terminal of the run." };
  }
}

async function steer(route) {
  const { ok, text } = await send(route);
  write("answer", ok ? "" : text);
  byId("answer").hidden = Boolean(ok);
  return ok;
}

async function answerPrompt() {
  const asked = asking;
  asked.answered = byId("done").disabled = true;
  await steer(`answer/${run.prompt.number}`);
  await sleep(READING_MS);
  asked.answered = false; // If the prompt is still there, the answer was lost and may be given anew.
}

async function askAgain() {
  const { position, name } = shown;
  const asked = { run: run.run, name, row: picture.map.newest[position] };
  const earlier = repeats.get(position);
  asked.accepted = earlier?.accepted && earlier.run === asked.run && earlier.row === asked.row;
  repeats.delete(position); // The newest is listed first.
  repeats.set(position, asked);
  const { ok, text } = await send(`again/${position}`);
  if (ok) asked.ticket = text;
  else if (ok === false) asked.refusal = text;
}

async function followRun() {
  for (;;) {
    const before = run?.run;
    try {
      const reply = await call("state", {}, { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (reply.ok) ({ status: run, version } = await reply.json());
      trouble = reply.ok ? null : await reply.text();
    } catch {
      trouble = "No connection to hrir watch";
    }
    if (trouble) run = null;
    if (run?.run !== before) byId("answer").hidden = true;
    showRun();
    await sleep(run ? POLL_MS : 3 * POLL_MS);
  }
}

// Apart from followRun, so that a large file never holds up the subject's guidance.
async function followFile() {
  for (;;) {
    const began = performance.now();
    if (!trouble && version !== picture.version) {
      const reply = await call("picture").catch(() => null);
      const fresh = reply?.status === 200 && (await reply.json().catch(() => null));
      if (fresh) {
        picture = fresh;
        await pick(picked);
      }
    }
    // Resting as long as it worked leaves the measuring machine half of a processor at least.
    await sleep(Math.min(Math.max(POLL_MS, performance.now() - began), PATIENCE_MS));
  }
}

for (const action of ["pause", "resume", "stop"]) byId(action).addEventListener("click", () => steer(action));
byId("done").addEventListener("click", answerPrompt);
byId("again").addEventListener("click", askAgain);
byId("follow").addEventListener("click", () => pick(null));
byId("next").addEventListener("click", () => step(atSpotOf(shown.position), 1));
byId("microphones").addEventListener("change", showTake);
byId("live-map").addEventListener("click", (event) => {
  const box = byId("live-map").getBoundingClientRect();
  const away = (row) => Math.hypot(places[row][0] - event.clientX + box.left, places[row][1] - event.clientY + box.top);
  const rows = triedRows();
  if (rows.length) pick(rows.reduce((best, row) => (away(row) < away(best) ? row : best)));
});
byId("live-map").addEventListener("keydown", (event) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (by) step(triedRows(), by);
});
window.addEventListener("resize", () => picture.verdict && showPicture());
followRun();
followFile();
