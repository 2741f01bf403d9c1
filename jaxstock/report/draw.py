"""Drawing a chart with Matplotlib. Nothing here touches pyplot or its global state."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxstock.core.chart import Chart, Layer
from jaxstock.report import fonts, style
from jaxstock.report.style import COLOURS, GREY, QUADRANTS


def _literal(text: object) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def draw(chart: Chart, footer: str = "") -> Figure:
    """A figure with one set of axes a panel."""
    panels, colours = style.panels(chart), style.colours(chart)
    columns = style.columns(len(panels))
    rows = math.ceil(len(panels) / columns)
    height = 4.2 if len(panels) == 1 else 1.3 + rows * (2.3 if len(panels) <= 12 else 1.15)
    least = 7.5 if chart.equal_aspect else 6.5 if style.is_tall(chart) else 0
    figure = Figure(figsize=(8.5, max(height, least)), layout="constrained")
    grid = figure.subplots(
        rows, columns, squeeze=False, sharex=chart.shared_axes, sharey=chart.shared_axes
    ).ravel()
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=False):
        canvas = _Panel(axes, chart, [layer for layer in chart.layers if layer.panel == panel])
        for layer in canvas.layers:
            handle = getattr(canvas, layer.kind)(layer, colours[layer.label])
            if layer.label and handle is not None:
                legend.setdefault(_literal(layer.label), handle)
        canvas.finish(panel, crowded=len(panels) > 1)
        if canvas.colouring is not None:
            figure.colorbar(canvas.colouring, ax=axes, label=_literal(chart.z_label), shrink=0.85)
    for at in range(len(panels), grid.size):
        grid[at].set_visible(False)
        grid[at - columns].xaxis.set_tick_params(labelbottom=True)
    for axes in grid[: len(panels)] if chart.from_zero and not chart.log_y else ():
        axes.set_ylim(bottom=0, auto=None)
    figure.suptitle(_literal(chart.title), x=0.01, ha="left", fontweight="bold", fontsize=12)
    if len(panels) == 1:
        grid[0].set(xlabel=_literal(chart.x_label), ylabel=_literal(chart.y_label))
    else:
        figure.supxlabel(_literal(chart.x_label), fontsize=10)
        figure.supylabel(_literal(chart.y_label), fontsize=10)
    if legend:
        place: Any = "outside right center"
        figure.legend(legend.values(), legend.keys(), frameon=False, fontsize=9, loc=place)
    if footer:
        # A saved figure travels alone, so it says what it shows, and whether that is simulated.
        engine: Any = figure.get_layout_engine()
        margin = 0.22 / figure.get_figheight()
        engine.set(rect=(0, margin, 1, 1 - margin))
        if len(panels) > 1:
            figure.supxlabel(_literal(chart.x_label), fontsize=10, y=margin)
            engine.set(rect=(0, 2 * margin, 1, 1 - 2 * margin))
        figure.text(0.01, 0.2 * margin, _literal(footer), fontsize=7.5, color=GREY)
    fonts.add_fallbacks(figure)
    return figure


class _Panel:
    """Draws each kind of layer. A method returns its handle for the legend."""

    def __init__(self, axes: Axes, chart: Chart, layers: list[Layer]) -> None:
        self.axes, self.chart, self.layers = axes, chart, layers
        self.colouring: Any = None
        self._pile: Any = 0.0
        words = [np.asarray(layer.x) for layer in layers if np.asarray(layer.x).dtype.kind == "U"]
        self._categories = list(dict.fromkeys(word for x in words for word in x.tolist()))

    def _x(self, layer: Layer) -> np.ndarray:
        x = np.asarray(layer.x)
        if x.dtype.kind != "U":
            return x.astype(float)
        place = {word: at for at, word in enumerate(self._categories)}
        return np.array([place[word] for word in x.tolist()], dtype=float)

    def line(self, layer: Layer, colour: str) -> Any:
        x, y = self._x(layer), _finite(layer.y)
        if layer.lower is not None:
            # One huge interval would flatten the estimates, so bands may run off the top.
            top = 8 * np.nanmax(np.abs(y), initial=0) if self.chart.from_zero else np.inf
            upper = np.minimum(_finite(layer.upper), top or np.inf)
            self.axes.fill_between(x, _finite(layer.lower), upper, color=colour, alpha=0.18, lw=0)
        width = 0.7 if x.size > 200 else 1.6
        return self.axes.plot(x, y, color=colour, lw=width, marker="o" if x.size == 1 else "")[0]

    def points(self, layer: Layer, colour: str) -> Any:
        x = self._x(layer)
        self._error_bars(x, layer, colour)
        size = 4 if x.size < 300 else 1.5
        return self.axes.plot(
            x, _finite(layer.y), "o", color=colour, ms=size, rasterized=x.size > 2000
        )[0]

    def _error_bars(self, x: np.ndarray, layer: Layer, colour: str) -> None:
        if layer.lower is not None:
            self.axes.vlines(x, _finite(layer.lower), _finite(layer.upper), color=colour, lw=1.2)

    def bars(self, layer: Layer, colour: str) -> Any:
        x, y = self._x(layer), np.nan_to_num(_finite(layer.y))
        peers = [other for other in self.layers if other.kind == "bars"]
        width = (
            0.85 * np.diff(np.unique(x)).min(initial=np.ptp(x) if x.size > 1 else 1) / len(peers)
        )
        x = x + width * (peers.index(layer) - (len(peers) - 1) / 2)
        # One collection draws far faster than a patch a bar.
        shapes = PolyCollection(
            _rectangles(x, y / 2, width, y), facecolors=colour, alpha=0.6, linewidths=0
        )
        shapes.sticky_edges.y.append(0)
        self.axes.add_collection(shapes)
        self.axes.autoscale_view()
        self._error_bars(x, layer, colour)
        return Line2D([], [], color=colour, alpha=0.6, lw=7, solid_capstyle="butt")

    def stack(self, layer: Layer, colour: str) -> Any:
        bottom, self._pile = self._pile, self._pile + np.nan_to_num(_finite(layer.y))
        if self._categories:
            return self.axes.bar(self._x(layer), self._pile - bottom, bottom=bottom, color=colour)
        return self.axes.fill_between(
            self._x(layer), bottom, self._pile, color=colour, alpha=0.8, lw=0
        )

    def bubbles(self, layer: Layer, colour: str) -> None:
        z = np.nan_to_num(_finite(layer.z))
        # All of a chart's bubbles share one scale.
        every = [_finite(other.z) for other in self.chart.layers if other.kind == "bubbles"]
        largest = np.abs(np.nan_to_num(np.hstack(every))).max(initial=0) or 1.0
        area = 150 / largest
        shades = np.where(z > 0, COLOURS[0], COLOURS[1])
        self.axes.scatter(
            self._x(layer), layer.y, s=area * np.abs(z), c=shades, alpha=0.6, linewidths=0
        )
        unit = float(f"{largest / 2:.1g}")
        keys = [
            Line2D(
                [],
                [],
                ls="",
                marker="o",
                mew=0,
                alpha=0.6,
                ms=math.sqrt(area * abs(k)),
                color=COLOURS[k < 0],
                label=f"{k:+g}",
            )
            for k in (unit, unit / 2, -unit / 2, -unit)
        ]
        title = textwrap.fill(_literal(self.chart.z_label), 14)
        self.axes.legend(
            handles=keys, title=title, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )

    def heatmap(self, layer: Layer, colour: str) -> None:
        z, y = _finite(layer.z), np.asarray(layer.y)
        scale: dict[str, Any] = {"cmap": "viridis"}
        if layer.levels is not None:
            scale = {"cmap": "RdBu_r", "norm": Normalize(*layer.levels)}
        if y.dtype.kind == "U":
            self.axes.set_yticks(*_thinned(y.tolist()), fontsize=6 if y.size > 20 else 9)
            y = np.arange(y.size)
        self.colouring = self.axes.pcolormesh(
            self._x(layer), y, z, shading="nearest", rasterized=True, **scale
        )

    def contour(self, layer: Layer, colour: str) -> None:
        if np.isfinite(_finite(layer.z)).any():
            self.axes.contour(
                layer.x, layer.y, _finite(layer.z), levels=layer.levels, colors="white"
            )

    def cells(self, layer: Layer, colour: str) -> None:
        corners = _rectangles(self._x(layer), np.asarray(layer.y), *layer.levels)
        self.colouring = PolyCollection(
            corners,
            array=_finite(layer.z),
            cmap="viridis",
            edgecolors="face",
            linewidths=0.3,
            rasterized=True,
        )
        self.axes.add_collection(self.colouring)
        self.axes.autoscale_view()

    def segments(self, layer: Layer, colour: str) -> None:
        ends: Any = np.stack([layer.x, layer.y], axis=-1).reshape(-1, 2, 2)
        weight = np.ones(len(ends)) if layer.z is None else np.asarray(layer.z)
        widths = 0.2 + 3 * weight / (weight.max(initial=0) or 1)
        self.axes.add_collection(LineCollection(ends, linewidths=widths, colors=GREY, alpha=0.35))
        self.axes.autoscale_view()

    def text(self, layer: Layer, colour: str) -> None:
        for x, y, word in zip(self._x(layer), layer.y, layer.z, strict=True):
            self.axes.annotate(
                _literal(word), (x, y), (0, 4), textcoords="offset points", ha="center", fontsize=7
            )

    def horizontal(self, layer: Layer, colour: str) -> Any:
        lines = [
            self.axes.axhline(y, color=colour if layer.label else GREY, lw=1, ls="--")
            for y in layer.y
        ]
        return lines[0] if lines else None

    def vertical(self, layer: Layer, colour: str) -> Any:
        lines = [
            self.axes.axvline(x, color=colour if layer.label else GREY, lw=1, ls="--")
            for x in layer.x
        ]
        return lines[0] if lines else None

    def region(self, layer: Layer, colour: str) -> Any:
        x, y = self._x(layer), _finite(layer.y)
        return self.axes.fill(x, y, facecolor=(colour, 0.25), edgecolor=colour, lw=1)[0]

    def quadrants(self, layer: Layer, colour: str) -> None:
        """They fill the view, so this layer comes after those that set it."""
        x, y, reach = layer.x[0], layer.y[0], self.axes.dataLim
        across = (0, x, max(1.5 * x, 1.08 * reach.xmax))
        up = (-0.02 * max(y, reach.ymax), y, max(1.5 * y, 1.08 * reach.ymax))
        for (right, above), shade in QUADRANTS.items():
            span = across[right : right + 2]
            self.axes.fill_between(span, up[above], up[above + 1], color=shade, lw=0, zorder=0)
        self.axes.set(xlim=across[::2], ylim=up[::2])

    def finish(self, panel: str, crowded: bool) -> None:
        axes, chart = self.axes, self.chart
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(axis="x", labelsize=8 if crowded else 9)
        if panel:
            axes.set_title(textwrap.fill(_literal(panel), 32), fontsize=9, pad=3, y=1)
        if self._categories:
            count = len(self._categories)
            slant: dict[str, Any] = (
                {"rotation": 90} if count > 20 else {"rotation": 35, "ha": "right"}
            )
            axes.set_xticks(*_thinned(self._categories), fontsize=6 if count > 20 else 9, **slant)
        elif chart.log_x:
            axes.set_xscale("log")
        elif not chart.x_label:
            axes.set_xticks([])
        else:
            whole = all(np.asarray(layer.x).dtype.kind == "i" for layer in self.layers[:1])
            axes.xaxis.set_major_locator(
                MaxNLocator(4 if crowded else 9, integer=whole, steps=[1, 2, 5, 10])
            )
        if chart.log_y:
            axes.set_yscale("log")
        elif crowded:
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.tick_params(axis="y", labelsize=8)
        if chart.equal_aspect:
            axes.set_aspect("equal")


def _finite(values: Any) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return np.where(np.abs(array) < 1e300, array, np.nan)


def _rectangles(x: np.ndarray, y: np.ndarray, width: Any, height: Any) -> Any:
    corners = ((-1, -1), (1, -1), (1, 1), (-1, 1))
    return np.stack(
        [np.stack([x + a * width / 2, y + b * height / 2], axis=-1) for a, b in corners], axis=1
    )


def _thinned(words: list[str]) -> tuple[list[int], list[str]]:
    places = list(range(0, len(words), math.ceil(len(words) / 70)))
    return places, [_literal(words[at]) for at in places]
