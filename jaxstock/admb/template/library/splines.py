"""Cubic splines through knots at plain positions. Beyond the ends, the end pieces go on."""

import bisect
from typing import Any

from jaxstock.admb.template.faults import Halt
from jaxstock.admb.template.library.registry import Call, define, real
from jaxstock.admb.template.values import scalars
from jaxstock.admb.template.values.arrays import Array, each, matching
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.scalars import Number
from jaxstock.admb.template.values.types import VOID, Type

# An end slope this large asks for no curvature there.
_NATURAL = 1e30


class Spline:
    """ADMB's `vcubic_spline_function`, whose ends are flat unless it is told otherwise."""

    def __init__(self, x: Array, y: Array, first: Number = 0.0, last: Number = 0.0) -> None:
        self._x, self.y = x.values(), y.values()
        if len(x) != len(y) or len(x) < 2:
            raise Halt("a spline needs two knots or more, and one value for each.")
        self.curvatures = _curvatures(self._x, self.y, first, last)

    def __call__(self, at: Number) -> Number:
        pieces = len(self._x) - 1
        if at.__class__ is not Node:
            return self._piece(min(max(bisect.bisect(self._x, at) - 1, 0), pieces - 1), at)
        result = self._piece(0, at)
        for k in range(1, pieces):
            result = scalars.select(scalars.less(at, self._x[k]), result, self._piece(k, at))
        return result

    def _piece(self, k: int, at: Number) -> Number:
        width = self._x[k + 1] - self._x[k]
        b = (at - self._x[k]) / width
        a, scale = 1 - b, width * width / 6
        bend = [(w * w * w - w) * scale * self.curvatures[k + i] for i, w in enumerate((a, b))]
        return a * self.y[k] + b * self.y[k + 1] + bend[0] + bend[1]


def _curvatures(x: list[float], y: list[Number], first: Number, last: Number) -> list[Number]:
    widths = [b - a for a, b in zip(x, x[1:], strict=False)]
    if min(widths) <= 0:
        raise Halt("a spline's knots must increase.")
    slopes = [(y[k + 1] - y[k]) / width for k, width in enumerate(widths)]
    # Rows of a tridiagonal system: below, on and above the diagonal, and the right side.
    rows = [[0.0, widths[0] / 3, widths[0] / 6, slopes[0] - first]]
    for k, (a, b) in enumerate(zip(widths, widths[1:], strict=False)):
        rows.append([a / 6, (a + b) / 3, b / 6, slopes[k + 1] - slopes[k]])
    rows.append([widths[-1] / 6, widths[-1] / 3, 0.0, last - slopes[-1]])
    for end, slope in ((0, first), (-1, last)):
        if slope.__class__ is not Node and slope > 0.99 * _NATURAL:
            rows[end] = [0.0, 1.0, 0.0, 0.0]
    for above, row in zip(rows, rows[1:], strict=False):
        factor = row[0] / above[1]
        row[1], row[3] = row[1] - factor * above[2], row[3] - factor * above[3]
    found = [0.0]
    for row in reversed(rows):
        found.append((row[3] - row[2] * found[-1]) / row[1])
    return found[:0:-1]


define(".interpolate", "c[01]", lambda types: Type("variable", types[1].rank))(each)


@define("spline", "1100", real(1))
def _second_derivatives(x: Array, y: Array, first: Number, last: Number) -> Array:
    return Array(Spline(x, y, first, last).curvatures, x.low)


@define("splint", "1110", real(0))
def _interpolated(x: Array, y: Array, curvatures: Array, at: Number) -> Number:
    spline = Spline(x, each(lambda value: 0.0, y))
    spline.y, spline.curvatures = y.values(), matching(x, curvatures)
    return spline(at)


def _evenly(count: int) -> list[float]:
    return [at / (count - 1) for at in range(count)]


@define("cubic_spline", "11", Type("variable", 1))
def _through_even_knots(values: Array, positions: Array) -> Array:
    spline = Spline(Array(_evenly(len(values))), values)
    low, high = min(positions.values()), max(positions.values())
    return each(lambda at: spline((at - low) / (high - low)), positions)


@define("bicubic_spline", "1122", VOID, call=True)
def _surface(call: Call, along: Array, between: Array, knots: Array, surface: Any) -> None:
    """Fill the surface. Each row of knots runs down it, and `between` places those rows."""
    lines = [Spline(along, row, _NATURAL, _NATURAL) for row in knots.values()]
    for row, at in zip(surface.values(), _evenly(len(surface)), strict=True):
        across = Spline(between, Array([line(at) for line in lines]), _NATURAL, _NATURAL)
        call.machine.paths.fill(row, list(map(across, _evenly(len(row)))))
