// Asks for what is new once a second, and shows the site's health. Text from the server is only ever set as text.
import { draw } from "./plots.js";

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 20000;
// However long an integration is, the verdict is no older than this.
const NO_CONTACT_S = 4;
const SOURCE_OF_PANEL = { map: "map", plan: "echoes", sections: "echoes", history: "echoes", levels: "levels" };

const view = { run: "", serial: 0, layout: null, echoes: [], history: {}, age_s: {}, health: null };
let answeredAtMs = null;

const byId = (id) => document.getElementById(id);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function absorb(state) {
  if (state.layout) Object.assign(view, { echoes: [], history: {}, map: null, levels: null });
  const echoes = [...view.echoes, ...state.echoes];
  const history = { ...view.history, ...state.history };
  Object.assign(view, state);
  const newest = echoes.at(-1)?.time ?? 0;
  const isWithin = (time, seconds) => time <= newest && time > newest - seconds;
  view.echoes = echoes.filter((second) => isWithin(second.time, view.layout.echo_seconds));
  view.history = Object.fromEntries(Object.entries(history).filter(([time]) => isWithin(+time, view.layout.history_seconds)));
}

function details(daemon) {
  const words = [];
  if ("outage_s" in daemon) words.push(`NO SAMPLES for ${daemon.outage_s} s`);
  if ("gps_fix" in daemon) words.push(daemon.gps_fix ? "GPS fix" : "NO GPS FIX");
  if ("reference_locked" in daemon) words.push(daemon.reference_locked ? "10 MHz" : "10 MHz UNLOCKED");
  if ("timing_quality" in daemon) words.push(`time ${daemon.timing_quality}`);
  if ("disk_free_gb" in daemon) words.push(`${daemon.disk_free_gb} GB free`);
  if ("ring_gb" in daemon) words.push(`ring ${daemon.ring_gb} GB`);
  if (daemon.backlog) words.push(`${daemon.backlog} to catch up`);
  return words.join(", ");
}

function showHealth() {
  const { health, layout } = view;
  byId("title").textContent = layout.title;
  for (const id of ["map", "plan", "sections", "history"]) byId(id).style.display = layout.is_radar ? "" : "none";
  byId("notices").replaceChildren(
    ...health.alarms.map((text) => element("li", text, "alarm")),
    ...health.warnings.map((text) => element("li", text, "warning")),
  );
  byId("room").textContent = health.room ?? "";
  byId("cleaning").hidden = !health.is_cleaning;
  for (const id of ["interference", "faults"]) {
    byId(id).replaceChildren(...(health[id].length ? health[id] : ["None"]).map((text) => element("li", text)));
  }
  byId("daemons").replaceChildren(
    ...health.daemons.map((daemon) => {
      const row = element("tr", "");
      const state = daemon.state === "running" && !daemon.healthy ? "ALARM" : daemon.state;
      const lag = daemon.lag_s === null || Math.abs(daemon.lag_s) > 86400 ? "" : `${daemon.lag_s.toFixed(1)} s`;
      row.append(element("td", daemon.name), element("td", state, daemon.healthy ? "" : "alarm"), element("td", lag), element("td", details(daemon)));
      return row;
    }),
  );
  const latest = view.echoes.at(-1);
  const time = latest && new Date(1000 * latest.time).toISOString().slice(0, 19).replace("T", " ");
  byId("clock").textContent = latest ? `${time} UTC, ${latest.cells} cells` : "";
}

function markStale(id, age_s, limit_s = view.layout.stale_after_s) {
  const isStale = !(age_s < limit_s);
  byId(id).classList.toggle("stale", isStale);
  byId(id).querySelector(".age").textContent = !isStale ? "" : Number.isNaN(age_s) ? "(no data yet)" : `(${Math.round(age_s)} s old)`;
}

// On its own timer, so that the page goes stale even while a request hangs.
function showAges() {
  if (answeredAtMs === null) return;
  const silent_s = (performance.now() - answeredAtMs) / 1000;
  const { alarms, warnings, healthy } = view.health;
  let verdict = warnings.length ? ["warning", "Running, with warnings"] : ["well", "All is well"];
  if (!healthy) verdict = ["alarm", alarms.length ? `${alarms.length} alarm${alarms.length > 1 ? "s" : ""}` : "Not running"];
  if (silent_s > NO_CONTACT_S) verdict = ["unknown", `No contact for ${Math.round(silent_s)} s`];
  [byId("verdict").className, byId("verdict").textContent] = verdict;
  document.title = `${verdict[1]} - ${view.layout.title}`;
  markStale("chain", silent_s, NO_CONTACT_S);
  for (const [id, source] of Object.entries(SOURCE_OF_PANEL)) markStale(id, view.age_s[source] + silent_s);
}

async function fetchState() {
  try {
    const response = await fetch(`state?run=${view.run}&since=${view.serial}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

// One request at a time: a slow link gets fewer updates, and never a queue of them.
async function follow() {
  const startedMs = performance.now();
  try {
    const state = await fetchState();
    if (state) {
      answeredAtMs = performance.now();
      absorb(state);
      showHealth();
      showAges();
      if (window.Plotly && !document.hidden) await draw(view);
    }
  } finally {
    setTimeout(follow, Math.max(200, INTERVAL_MS - (performance.now() - startedMs)));
  }
}

setInterval(showAges, INTERVAL_MS);
await follow();
// The plotting library is a thousand times the size of the rest, so the verdict comes first.
document.head.append(Object.assign(document.createElement("script"), { src: "plotly.min.js" }));
