// Each kind of layer in jaxstock/core/chart.py, as Plotly's traces and shapes.
"use strict";

const GREY = "#777777";
const SIGNS = [[1, "#0072b2"], [-1, "#d55e00"]];
const DIVERGING = ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"].map((c, at) => [at / 4, c]);
const MOST_BINS = 1000;

// Plotly reads tags, entities, %{fields} and $mathematics$ in any text.
const literal = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`).replace(/\s/g, " ");
const largest = (values, least = -Infinity) => values.reduce((a, b) => (b > a ? b : a), least);
const smallest = (values, most = Infinity) => values.reduce((a, b) => (b < a ? b : a), most);
const distinct = (values) => [...new Set(values.filter(Number.isFinite))].sort((a, b) => a - b);
const range = (count) => Array.from({ length: count }, (_, at) => at);
const faded = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");

function shown(value) {
  if (!Number.isFinite(value)) return "unknown";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(3);
  return String(size >= 1e5 ? Math.round(value) : Number(value.toPrecision(size >= 1000 ? 6 : 4)));
}

// One panel's marks. It has a method for each kind of layer.
class Panel {
  constructor(chart, about, number, box) {
    Object.assign(this, { chart, words: about.words, layers: about.layers, box, title: about.title });
    this.suffix = number ? String(number + 1) : "";
    this.traces = [];
    this.shapes = [];
    this.limits = {};
  }

  add(layer, trace, inLegend = true) {
    this.traces.push({
      type: "scatter", xaxis: `x${this.suffix}`, yaxis: `y${this.suffix}`, hoverinfo: "skip",
      name: literal(layer.label), legendgroup: `${layer.group}`, legendrank: layer.group,
      showlegend: inLegend && layer.label !== "", ...trace,
    });
  }

  // What the reader sees over each point. The places of categories give way to their words.
  hover(layer, places = layer) {
    const named = (axis, value, label = this.chart[`${axis}_label`]) =>
      (label ? `${literal(label)}: ` : "") + literal(this.words[axis]?.[value] ?? shown(value));
    const hovertext = places.y.map((y, at) => {
      const head = literal([this.title, layer.texts?.[at] ?? layer.label].filter(Boolean).join(", "));
      const lines = [named("x", places.x[at]), named("y", y)];
      if (layer.lower) lines.push(`Interval: ${shown(layer.lower[at])} to ${shown(layer.upper[at])}`);
      if (places.z) lines.push(named("z", places.z[at]));
      return (head ? `<b>${head}</b><br>` : "") + lines.join("<br>");
    });
    return { hoverinfo: "text", hovertext };
  }

  line(layer) {
    const { x, y, lower, upper, colour } = layer;
    if (lower) {
      // One huge interval would flatten the estimates, so bands may run off the top.
      const top = (this.chart.from_zero && 8 * largest(y.map(Math.abs), 0)) || Infinity;
      const outline = { x: [], y: [] };
      for (let from = 0, to = 0; to <= x.length; to++) {
        if (Number.isFinite(x[to] + lower[to] + upper[to])) continue;
        for (let at = from; at < to; at++) outline.x.push(x[at]), outline.y.push(Math.min(upper[at], top));
        for (let at = to - 1; at >= from; at--) outline.x.push(x[at]), outline.y.push(lower[at]);
        outline.x.push(NaN), outline.y.push(NaN);
        from = to + 1;
      }
      this.add(layer, { ...outline, mode: "none", fill: "toself", fillcolor: faded(colour, 0.18) }, false);
    }
    const alone = (value, at) => Number.isFinite(value) && ![y[at - 1], y[at + 1]].some(Number.isFinite);
    const dots = y.some(alone) && { mode: "lines+markers", marker: { size: y.map((v, at) => 6 * alone(v, at)) } };
    const line = { color: colour, width: x.length > 200 ? 0.9 : 2 };
    this.add(layer, { x, y, mode: "lines", line, ...dots, ...this.hover(layer) });
  }

  points(layer) {
    const { x, y, colour } = layer;
    const marker = { color: colour, size: x.length === 1 ? 8 : x.length < 300 ? 6 : 3 };
    this.errorBars(layer, x);
    this.add(layer, { x, y, mode: "markers", marker, cliponaxis: false, ...this.hover(layer) });
  }

  errorBars(layer, places) {
    if (!layer.lower) return;
    const x = places.flatMap((place) => [place, place, NaN]);
    const y = layer.lower.flatMap((low, at) => [low, layer.upper[at], NaN]);
    this.add(layer, { x, y, mode: "lines", line: { color: layer.colour, width: 1.5 } }, false);
  }

  bars(layer) {
    const peers = this.layers.filter((other) => other.kind === "bars");
    const places = distinct(peers.flatMap((peer) => peer.x));
    const step = places.length > 1 ? smallest(places.slice(1).map((next, at) => next - places[at])) : 1;
    const width = (0.85 * step) / peers.length;
    const x = layer.x.map((place) => place + width * (peers.indexOf(layer) - (peers.length - 1) / 2));
    // A bar with a base of its own stays out of any stack.
    const marker = { color: faded(layer.colour, 0.6), line: { width: 0 } };
    this.add(layer, { type: "bar", x, y: layer.y, base: 0, width, marker, ...this.hover(layer) });
    this.errorBars(layer, x);
  }

  stack(layer) {
    const colour = faded(layer.colour, 0.8);
    const look = this.words.x.length
      ? { type: "bar", marker: { color: colour } }
      : { stackgroup: "pile", mode: "lines", line: { width: 0, color: colour }, fillcolor: colour };
    this.add(layer, { x: layer.x, y: layer.y.map((value) => value || 0), ...look, ...this.hover(layer) });
  }

  // All of a chart's bubbles share one scale, and the first layer draws its key.
  bubbles(layer) {
    const all = this.chart.panels.flatMap((panel) => panel.layers).filter((other) => other.kind === "bubbles");
    const most = largest(all.map((other) => largest(other.z.map(Math.abs), 0))) || 1;
    const diameter = (value) => (this.chart.panels.length > 4 ? 14 : 19) * Math.sqrt(Math.abs(value) / most);
    const unit = Number((most / 2).toPrecision(1));
    for (const [sign, colour] of SIGNS) {
      const kept = range(layer.z.length).filter((at) => Math.sign(layer.z[at]) === sign);
      const [x, y, z] = [layer.x, layer.y, layer.z].map((values) => kept.map((at) => values[at]));
      const marker = { color: colour, opacity: 0.6, line: { width: 0 } };
      const shared = { mode: "markers", legendgroup: `sign ${sign}`, legendrank: 999 };
      const sized = { ...marker, size: z.map(diameter) };
      this.add(layer, { ...shared, x, y, marker: sized, ...this.hover(layer, { x, y, z }) }, false);
      for (const key of layer === all[0] ? (sign > 0 ? [unit, unit / 2] : [-unit / 2, -unit]) : []) {
        this.add(layer, {
          ...shared, x: [null], y: [null], marker: { ...marker, size: diameter(key) },
          name: (sign > 0 ? "+" : "") + shown(key), showlegend: true, meta: "key",
        });
      }
    }
  }

  rowsOf(values, width) {
    return range(values.length / width).map((row) => values.slice(row * width, (row + 1) * width));
  }

  // `edges` are given where the bins are not simply halfway between their centres.
  coloured(layer, { x, y, z }, scale, edges) {
    const places = { x: y.flatMap(() => x), y: y.flatMap((value) => x.map(() => value)), z };
    const [[, right], [bottom, top]] = this.box;
    const colorbar = {
      title: { text: literal(this.chart.z_label), side: "right" }, thickness: 12, outlinewidth: 0,
      x: right, xanchor: "left", y: (bottom + top) / 2, len: 0.9 * (top - bottom), ypad: 0,
    };
    const hovertext = this.rowsOf(this.hover(layer, places).hovertext, x.length);
    const grid = { x, y, ...edges, z: this.rowsOf(z, x.length), hoverinfo: "text", hovertext, hoverongaps: false };
    this.add(layer, { type: "heatmap", ...grid, colorscale: "Viridis", colorbar, ...scale }, false);
  }

  heatmap(layer) {
    const [zmin, zmax] = layer.levels ?? [];
    this.coloured(layer, layer, layer.levels && { colorscale: DIVERGING, zmin, zmax });
  }

  contour(layer) {
    if (!layer.z.some(Number.isFinite)) return;
    const overColour = this.layers.some((other) => other.kind === "heatmap");
    const chosen = layer.levels?.map((level) => ({ start: level, end: level, size: 1 })) ?? [{}];
    for (const levels of chosen) {
      this.add(layer, {
        type: "contour", x: layer.x, y: layer.y, z: this.rowsOf(layer.z, layer.x.length),
        autocontour: !layer.levels, ncontours: layer.count, contours: { coloring: "none", ...levels },
        line: { color: overColour ? "white" : layer.colour, width: 2 }, showscale: false,
      }, false);
    }
  }

  // One image over the cells' edges draws far faster than a shape a cell.
  cells(layer) {
    if (!layer.x.length) return;
    const [across, up] = [layer.x, layer.y].map((centres, at) => binned(centres, layer.levels[at]));
    const z = new Array(across.centres.length * up.centres.length).fill(NaN);
    layer.z.forEach((value, at) => {
      for (let row = up.spans[at][0]; row < up.spans[at][1]; row++) {
        z.fill(value, ...across.spans[at].map((column) => row * across.centres.length + column));
      }
    });
    this.coloured(layer, { x: across.centres, y: up.centres, z }, {}, { x: across.edges, y: up.edges });
  }

  // A trace has one width, so the segments are sorted into a few.
  segments(layer) {
    const weights = layer.z ?? range(layer.x.length / 2).fill(1);
    const most = largest(weights, 0) || 1;
    const steps = weights.map((weight) => Math.round((12 * weight) / most));
    for (const step of distinct(steps)) {
      const ends = (values) => steps.flatMap((own, at) => (own === step ? [values[2 * at], values[2 * at + 1], NaN] : []));
      const line = { color: faded(GREY, 0.35), width: 0.4 + step / 3 };
      this.add(layer, { x: ends(layer.x), y: ends(layer.y), mode: "lines", line }, false);
    }
  }

  text(layer) {
    const look = { mode: "text", textposition: "top center", textfont: { size: 11 }, cliponaxis: false };
    this.add(layer, { x: layer.x, y: layer.y, text: layer.texts.map(literal), ...look }, false);
  }

  guides(layer, at, along) {
    for (const value of layer[at].filter(Number.isFinite)) {
      this.shapes.push({
        type: "line", [`${at}ref`]: at + this.suffix, [`${at}0`]: value, [`${at}1`]: value,
        [`${along}ref`]: `${along}${this.suffix} domain`, [`${along}0`]: 0, [`${along}1`]: 1,
        line: { color: layer.label ? layer.colour : GREY, width: 1.2, dash: "5px,4px" },
        name: literal(layer.label), legendgroup: `${layer.group}`, legendrank: layer.group,
        showlegend: layer.label !== "",
      });
    }
  }

  horizontal(layer) {
    this.guides(layer, "y", "x");
  }

  vertical(layer) {
    this.guides(layer, "x", "y");
  }

  region(layer) {
    const { x, y, colour } = layer;
    const look = { mode: "lines", line: { color: colour, width: 1 }, fill: "toself", fillcolor: faded(colour, 0.25) };
    this.add(layer, { x, y, ...look });
  }

  quadrants(layer) {
    const [x, y] = ["x", "y"].map((axis) => {
      const [centre, reach] = [layer[axis][0], largest(this.layers.flatMap((other) => other[axis] ?? []))];
      const end = Math.max(1.5 * centre, 1.08 * reach);
      return [axis === "y" ? -0.02 * end : 0, centre, end];
    });
    this.limits = { x: [x[0], x[2]], y: [y[0], y[2]] };
    for (const [right, above, fillcolor] of layer.shades) {
      this.shapes.push({
        type: "rect", xref: `x${this.suffix}`, yref: `y${this.suffix}`, layer: "below", fillcolor,
        x0: x[right], x1: x[right + 1], y0: y[above], y1: y[above + 1], line: { width: 0 },
      });
    }
  }
}

// The edges of cells of one size along an axis, and the bins that each cell covers.
function binned(centres, size) {
  const first = smallest(centres) - size / 2;
  const keysAt = (grain) => centres.map((centre) => {
    const from = Math.round((centre - size / 2 - first) / grain);
    return [from, from + Math.max(1, Math.round(size / grain))];
  });
  let grain = size / 64;
  while (distinct(keysAt(grain).flat()).length > MOST_BINS) grain *= 2;
  const keys = distinct(keysAt(grain).flat());
  const place = new Map(keys.map((key, at) => [key, at]));
  const edges = keys.map((key) => first + key * grain);
  return {
    edges,
    centres: edges.slice(1).map((edge, at) => (edge + edges[at]) / 2),
    spans: keysAt(grain).map((ends) => ends.map((key) => place.get(key))),
  };
}
