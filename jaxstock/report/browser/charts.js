// A chart's panels, axes and legend. layers.js makes the marks.
"use strict";

const INK = "#1f2328";
const MOST_WORDS = 70;
// Nothing here sends a chart anywhere, and a saved picture would lack its title.
const CONFIG = { displaylogo: false, typesetMath: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };

function decoded(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Array.from(new Float64Array(bytes.buffer), (value) => (Math.abs(value) < 1e300 ? value : NaN));
}

function withNumbers(layer) {
  const names = ["x", "y", "z", "lower", "upper", "levels"].filter((name) => name in layer);
  return { ...layer, ...Object.fromEntries(names.map((name) => [name, decoded(layer[name])])) };
}

// How a chart fills a width. The page asks before drawing, so that nothing moves later.
function gridOf(chart, width) {
  const count = chart.panels.length;
  const layers = chart.panels.flatMap((panel) => panel.layers);
  const has = (...kinds) => layers.some((layer) => kinds.includes(layer.kind));
  const labels = [...new Set(layers.map((layer) => layer.label).filter(Boolean))];
  const coloured = has("heatmap", "cells");
  const legendBeside = width > 600 && !coloured && (labels.length > 6 || has("bubbles"));
  const most = Math.floor(width / (coloured || has("bubbles") ? 330 : 150));
  const columns = Math.max(1, Math.min(chart.columns, most));
  const rows = Math.ceil(count / columns);
  const longest = largest(chart.panels.flatMap((panel) => panel.words.x.map((word) => word.length)), 0);
  const wordRoom = Math.min(5 * longest, 130);
  const height = Math.max(
    wordRoom + (count === 1 ? 370 : 70 + rows * (columns > 3 ? 125 : chart.tall ? 290 : 230)),
    chart.equal_aspect ? 0.85 * width : chart.tall ? 0.65 * width : 0,
    legendBeside ? 60 + 20 * Math.min(labels.length, 45) : 0,
  );
  return { columns, rows, width, height: Math.round(height), coloured, legendBeside, wordRoom };
}

// A panel's two domains, as shares of the area inside the margins.
function boxOf(chart, grid, number) {
  const across = ((chart.shared_axes ? 28 : 58) + (grid.coloured ? 70 : 0)) / grid.width;
  const down = (chart.shared_axes ? 32 : 56 + grid.wordRoom) / grid.height;
  const span = (at, count, wanted) => {
    const gap = Math.min(wanted, 0.6 / count);
    return [(at * (1 + gap)) / count, Math.min(1, ((at + 1) * (1 + gap)) / count - gap)];
  };
  const row = grid.rows - 1 - Math.floor(number / grid.columns);
  return [span(number % grid.columns, grid.columns, across), span(row, grid.rows, down)];
}

function ticksOf(panel, axis, room) {
  const words = panel.words[axis];
  if (words.length) {
    const step = Math.ceil(words.length / Math.min(MOST_WORDS, room / 9));
    const tickvals = range(words.length).filter((at) => at % step === 0);
    const short = (word) => ([...word].length > 32 ? `${[...word].slice(0, 31).join("")}…` : word);
    const crowded = room / tickvals.length < 16;
    return {
      tickvals, ticktext: tickvals.map((at) => literal(short(words[at]))), showgrid: false,
      ...(crowded && { tickfont: { size: 8 }, tickangle: axis === "x" ? -90 : 0 }), autotickangles: [0, -35, -90],
    };
  }
  const values = panel.layers.flatMap((layer) => layer[axis] ?? []).filter(Number.isFinite);
  const nticks = Math.max(3, Math.min(10, Math.round(room / (axis === "x" ? 55 : 35))));
  // Years and ages have no halves.
  const whole = axis === "x" && values.length && values.every(Number.isInteger);
  const size = largest(values.map(Math.abs), 0);
  if (panel.chart[`log_${axis}`]) {
    const least = smallest(values.filter((value) => value > 0));
    const exponentformat = size >= 1e7 || least < 1e-4 ? "e" : "none";
    // At 1, 2 and 5, unless that gives too few ticks or too many.
    const count = 3 * Math.log10(size / least);
    const steps = count >= 2.1 && { dtick: count <= 1.5 * nticks ? "D2" : Math.ceil(count / 3 / nticks) };
    return { type: "log", nticks, exponentformat, minorloglabels: "complete", ...steps };
  }
  if (axis === "x" && !panel.chart.x_label) return { showticklabels: false, ticks: "" };
  return {
    nticks, exponentformat: size >= 1e7 || size < 1e-3 ? "e" : "none", ...(axis === "x" && { tickangle: 0 }),
    ...(whole && largest(values) - smallest(values) < nticks && { tickmode: "linear", tick0: 0, dtick: 1 }),
  };
}

// A reference line at the very edge would be lost in the frame.
function roomForGuides({ chart, layers }, axis) {
  const kind = axis === "x" ? "vertical" : "horizontal";
  const guides = layers.flatMap((layer) => (layer.kind === kind ? layer[axis] : [])).filter(Number.isFinite);
  const all = layers.flatMap((layer) => layer[axis] ?? []);
  const room = 0.04 * (largest(all) - smallest(all));
  const sides = guides.flatMap((at) => (chart[`log_${axis}`] ? [at / 1.1, at * 1.1] : [at - room, at + room]));
  return sides.filter((at) => at > 0 || !(axis === "y" && chart.from_zero));
}

function axesOf(panel, grid, number) {
  const { chart, suffix, box } = panel;
  const [column, row] = [number % grid.columns, Math.floor(number / grid.columns)];
  const lowest = number + grid.columns >= chart.panels.length;
  const fitsRow = 7 * chart.y_label.length < grid.height / grid.rows - 40;
  const titled = {
    x: lowest && (grid.columns <= 2 || column === Math.floor(grid.columns / 2)),
    y: column === 0 && (fitsRow || row === Math.floor((grid.rows - 1) / 2)),
  };
  const axes = {};
  for (const [axis, other, domain, size, outermost] of [
    ["x", "y", box[0], grid.width, lowest], ["y", "x", box[1], grid.height, column === 0],
  ]) {
    const shared = chart.shared_axes && !panel.words[axis].length;
    axes[`${axis}axis${suffix}`] = {
      type: "linear", domain, anchor: other + suffix, automargin: outermost,
      showline: true, linecolor: GREY, ticks: "outside", ticklen: 4, tickcolor: GREY, zeroline: false,
      showgrid: axis === "y" && !panel.limits.y, gridcolor: "#eef1f4", tickfont: { size: grid.rows > 1 ? 10 : 11 },
      title: { text: titled[axis] ? literal(chart[`${axis}_label`]) : "", standoff: 8, font: { size: 12 } },
      ...(shared && { showticklabels: outermost }), ...(shared && number && { matches: axis }),
      ...ticksOf(panel, axis, (size - 110) * (domain[1] - domain[0])),
      autorangeoptions: { include: roomForGuides(panel, axis) },
      ...(panel.limits[axis] && { range: panel.limits[axis] }),
      ...(chart.equal_aspect && { constrain: "domain" }),
    };
  }
  const y = axes[`yaxis${suffix}`];
  if (chart.from_zero && !chart.log_y) y.rangemode = "tozero";
  if (chart.equal_aspect) y.scaleanchor = `x${suffix}`;
  return axes;
}

function headingOf(panel, grid) {
  const letters = Math.floor(grid.width / grid.columns / 6.5);
  const lines = panel.title.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{1,${letters}}`, "gu")) ?? [];
  return {
    text: lines.map(literal).join("<br>"), font: { size: 11 }, showarrow: false, yanchor: "bottom",
    xref: `x${panel.suffix} domain`, yref: `y${panel.suffix} domain`, x: 0.5, y: 1,
  };
}

function drawChart(element, stored, grid) {
  const chart = { ...stored, panels: stored.panels.map((p) => ({ ...p, layers: p.layers.map(withNumbers) })) };
  const panels = chart.panels.map((about, at) => new Panel(chart, about, at, boxOf(chart, grid, at)));
  for (const panel of panels) {
    for (const layer of panel.layers) panel[layer.kind](layer);
    // Plotly lays out only the axes that a trace uses.
    if (!panel.traces.length) panel.add({ label: "", group: 0 }, { x: [null], y: [null] });
  }
  const [traces, shapes] = ["traces", "shapes"].map((name) => panels.flatMap((panel) => panel[name]));
  // A label stands once in the legend, and switches its marks in every panel.
  const listed = new Set();
  for (const mark of [...traces, ...shapes].filter((mark) => mark.showlegend)) {
    mark.showlegend = !listed.has(mark.name);
    listed.add(mark.name);
  }
  const headed = panels.filter((panel) => panel.title);
  const keyed = traces.some((trace) => trace.meta === "key");
  const legend = {
    tracegroupgap: 0, traceorder: "normal", font: { size: 11 }, bgcolor: "rgba(0,0,0,0)",
    title: { text: keyed ? literal(chart.z_label) : "", font: { size: 11 } },
    ...(grid.legendBeside
      ? { x: 1.01, y: 0.5, yanchor: "middle" }
      : { orientation: "h", x: 0, y: 1 + (headed.length ? 24 : 2) / grid.height, yanchor: "bottom" }),
  };
  return Plotly.newPlot(element, traces, Object.assign({
    width: grid.width, height: grid.height, margin: { l: 45, r: 20, t: 28, b: 35 },
    font: { family: getComputedStyle(element).fontFamily, color: INK }, barmode: "relative",
    hovermode: "closest", hoverlabel: { bgcolor: "white", bordercolor: GREY, font: { color: INK }, align: "left" },
    showlegend: listed.size > 0, legend, shapes, annotations: headed.map((panel) => headingOf(panel, grid)),
  }, ...panels.map((panel, at) => axesOf(panel, grid, at))), CONFIG);
}
