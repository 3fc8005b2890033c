// The five plots. No text from the site file or from a fault ever goes into one, since Plotly reads markup.
const CONFIG = { staticPlot: true, responsive: true };
const VELOCITY_COLOURS = [[0, "#2166ac"], [0.3, "#74add1"], [0.5, "#b8b8b8"], [0.7, "#f4a259"], [1, "#b2182b"]];
const CHANNEL_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"];
const DASHES = ["solid", "dot", "dash"];
const STRONGEST_DB = 30;

const axis = (text, rest = {}) => ({ title: { text, standoff: 6 }, ticks: "outside", ticklen: 3, zeroline: false, automargin: true, ...rest });
const colourBar = (text) => ({ title: { text, side: "right" }, thickness: 12, outlinewidth: 0 });

function show(id, traces, layout) {
  const common = { margin: { l: 50, r: 10, t: 8, b: 40 }, font: { family: "system-ui, sans-serif", size: 12 }, showlegend: false };
  return Plotly.react(document.querySelector(`#${id} .plot`), traces, { ...common, ...layout }, CONFIG);
}

function heatMap(z, label, rest) {
  return { type: "heatmap", z, zmin: 0, zmax: STRONGEST_DB, colorscale: "Viridis", colorbar: colourBar(label), ...rest };
}

function spread(name, [first, last], count) {
  const step = (last - first) / count;
  return { [`${name}0`]: first + step / 2, [`d${name}`]: step };
}

function drawMap({ map }) {
  const z = map.power_db;
  const place = { ...spread("x", map.doppler_hz, z[0].length - 1 || 1), x0: map.doppler_hz[0], ...spread("y", map.path_km, z.length) };
  return show("map", [heatMap(z, "Over noise (dB)", place)], { xaxis: axis("Doppler shift (Hz)", { nticks: 7 }), yaxis: axis("Total path (km)") });
}

function drawEchoes({ echoes, layout }) {
  const column = (name) => echoes.flatMap((second) => second[name]);
  // Longitudes stay near the receiver's, so that the date line cuts nothing.
  const unwrapped = (longitude) => longitude - 360 * Math.round((longitude - layout.receiver[1]) / 360);
  const [latitude, longitude, altitude] = [column("latitude"), column("longitude").map(unwrapped), column("altitude")];
  const speed = column("velocity_magnitude");
  const fastest = Math.max(100, 100 * Math.ceil(Math.max(0, ...speed.map(Math.abs)) / 100));
  const marker = { color: speed, cmin: -fastest, cmax: fastest, colorscale: VELOCITY_COLOURS, size: 5 };
  const dots = (x, y, rest) => ({ type: "scatter", mode: "markers", x, y, marker, ...rest });
  const place = (name, symbol) => ({
    x: [unwrapped(layout[name][1])], y: [layout[name][0]], text: [name], mode: "markers+text", textposition: name === "receiver" ? "middle right" : "middle left", marker: { symbol, size: 10, color: "#1b1f23" },
  });
  const outline = { x: layout.outline[1].map(unwrapped), y: layout.outline[0], mode: "lines", fill: "toself", fillcolor: "#f4f6f8", line: { color: "#9aa3ab", width: 1 } };
  const note = { text: `Field of view at ${layout.outline_altitude_km} km`, xref: "paper", yref: "paper", x: 1, y: 0, showarrow: false, font: { color: "#5b636b" } };
  const coloured = dots(longitude, latitude, { marker: { ...marker, colorbar: colourBar("Speed (m/s)") } });
  const scaleratio = 1 / Math.cos((Math.PI / 180) * (layout.outline[0].reduce((sum, value) => sum + value, 0) / layout.outline[0].length));
  return Promise.all([
    show("plan", [outline, coloured, place("receiver", "triangle-down"), place("transmitter", "triangle-up")], {
      xaxis: axis("Longitude (°E)"), yaxis: axis("Latitude (°N)", { scaleanchor: "x", scaleratio }), annotations: [note],
    }),
    show("sections", [dots(latitude, altitude), dots(longitude, altitude, { xaxis: "x2" })], {
      xaxis: axis("Latitude (°N)", { domain: [0, 0.48] }), xaxis2: axis("Longitude (°E)", { domain: [0.52, 1] }), yaxis: axis("Altitude (km)", { range: [60, 150] }),
    }),
  ]);
}

function drawHistory({ history, layout }) {
  const starts = Object.keys(history).map(Number);
  const [newest, step] = [Math.max(...starts), layout.column_seconds];
  // The axis grows with the data, from two minutes up to the hour.
  const count = Math.max(12, (newest - Math.min(...starts)) / step + 1);
  const times = Array.from({ length: count }, (_, index) => newest - step * (count - 1 - index));
  const z = history[newest].map((_, row) => times.map((time) => history[time]?.[row] ?? null));
  const x = times.map((time) => new Date(1000 * (time + step / 2)).toISOString().slice(0, 19));
  return show("history", [heatMap(z, "Strongest SNR (dB)", { x, ...spread("y", layout.path_km, z.length) })], {
    xaxis: axis("Time (UTC)", { type: "date", nticks: 4, tickangle: 0, tickformat: count > 30 ? "%H:%M" : "%H:%M:%S" }), yaxis: axis("Total path (km)"),
  });
}

function drawLevels({ levels, layout }) {
  const traces = levels.channels.map((channel, antenna) => {
    const spectrum = channel?.spectrum_db ?? [null];
    const level = channel ? `${channel.level_dbfs.toFixed(1)}` : "no samples";
    const line = { width: 1.3, color: CHANNEL_COLOURS[antenna % 5], dash: DASHES[Math.floor(antenna / 5) % 3] };
    const name = `${antenna}: ${level}${layout.antennas_in_use[antenna] ? "" : " (masked)"}`;
    return { y: spectrum, x0: -layout.sample_rate_hz / 2000, dx: layout.sample_rate_hz / 1000 / spectrum.length, mode: "lines", line, name };
  });
  const all = levels.channels.flatMap((channel) => channel?.spectrum_db ?? []);
  const range = all.length ? [5 * Math.floor(Math.min(...all) / 5 - 0.6), 5 * Math.ceil(Math.max(...all) / 5 + 0.6)] : [-100, 0];
  return show("levels", traces, {
    xaxis: axis("Offset from the carrier (kHz)"), yaxis: axis("Spectrum (dBFS)", { range }), showlegend: true, legend: { title: { text: "Level (dBFS)" } },
  });
}

let drawnSerial = null;

export async function draw(view) {
  if (view.serial === drawnSerial) return;
  drawnSerial = view.serial;
  if (view.map) await drawMap(view);
  if (view.layout.is_radar) await drawEchoes(view);
  if (Object.keys(view.history).length) await drawHistory(view);
  if (view.levels) await drawLevels(view);
}
