"""A residual from one observation's predictive distribution.

With random effects, that distribution is known through L(v): the Laplace approximation's negative
log-likelihood of the earlier observations, and of this one at the value v. Its density is
proportional to exp(-L(v)). See Thygesen et al. (2017), Environ. Ecol. Stat. 24: 317-339.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxstock.distributions import Normal
from jaxstock.distributions.base import Scalar

# From v to L(v) and its slope.
Profile = Callable[[float], tuple[float, float]]
# How far the log density is followed down from its peak, and how closely it is interpolated.
_DEPTH, _TOLERANCE = 14.0, 0.01
_MOST_NODES = 150
_MOST_SUMMED = 20_000


class Prediction(NamedTuple):
    mean: Any = math.nan
    sd: Any = math.nan
    residual: Any = math.nan


def quantile_residual(below: Any, at: Any, above: Any, uniform: Any) -> Any:
    """The normal quantile of a point within the observation's own probability."""
    from scipy.special import ndtri

    lower, upper = below + uniform * at, above + (1 - uniform) * at
    # The smaller tail keeps its digits, and a value beyond all reach is still a finite outlier.
    return np.where(lower < upper, 1, -1) * ndtri(np.maximum(np.minimum(lower, upper), 1e-300))


def exact(scalar: Scalar, observed: np.ndarray, uniform: np.ndarray) -> Prediction:
    """For distributions with no random effects in them."""
    mean, sd = scalar.centre_and_spread()
    if isinstance(scalar, Normal):
        return Prediction(mean, sd, (observed - mean) / sd)
    return Prediction(mean, sd, quantile_residual(*scalar.tails(observed), uniform))


def gaussian(profile: Profile, observed: float, sd: float) -> Prediction:
    """The normal with L's minimum and curvature, found by the secant method on L's slope."""
    last, last_slope = observed, profile(observed)[1]
    mean = observed - math.copysign(sd, last_slope)
    for _ in range(30):
        slope = profile(mean)[1]
        curvature = (slope - last_slope) / (mean - last)
        if not curvature > 0:
            break
        last, last_slope, mean, sd = mean, slope, mean - slope / curvature, curvature**-0.5
        if abs(mean - last) < 1e-5 * sd:
            curvature = (profile(mean + 1e-3 * sd)[1] - profile(mean - 1e-3 * sd)[1]) / (2e-3 * sd)
            if curvature > 0:
                return Prediction(mean, curvature**-0.5, (observed - mean) * curvature**0.5)
            break
    return Prediction()


def generic(profile: Profile, scalar: Scalar, observed: float, uniform: float) -> Prediction:
    """exp(-L) summed or integrated. `scalar`, the distribution at the fit, only sets the scale."""
    from scipy.interpolate import CubicSpline

    axis = _Axis(scalar)
    at_zero = scalar.support == "zero or positive" and observed == 0
    start = axis.place(axis.centre if at_zero else observed)
    heights = _explored(profile, axis, start)
    if heights is None:
        return Prediction()
    nodes, top = np.array(sorted(heights)), max(heights.values())
    spline = CubicSpline(nodes, [heights[node] - top for node in nodes])
    places, widths = axis.grid(nodes, start)
    values, masses = axis.value(places), np.exp(np.minimum(spline(places), 1.0)) * widths
    if scalar.support == "zero or positive":
        values, places = np.append(0.0, values), np.append(-np.inf, places)
        masses = np.append(np.exp(min(-profile(0.0)[0] - top, 700)), masses)
    masses, here = masses / masses.sum(), -np.inf if at_zero else start
    mean = masses @ values
    sides = places < here, places == here, places > here
    below, at, above = (masses[side].sum() for side in sides)
    residual = quantile_residual(below, at, above, uniform)
    return Prediction(mean, np.sqrt(masses @ (values - mean) ** 2), residual)


class _Axis:
    """A scale on which the log density is smooth and its tails are short."""

    def __init__(self, scalar: Scalar) -> None:
        self.centre, self.spread = map(float, scalar.centre_and_spread())
        self.counts, self.real = scalar.support == "counts", scalar.support == "real"
        self.ends = (-300.0, 300.0)
        if self.counts:
            self.ends = (0.0, self.place(np.rint(getattr(scalar, "trials", 1e15))))
        self.step = 1.0 if self.real else min(1.0, self.spread / (self.centre + self.counts))

    def place(self, value: Any) -> Any:
        if self.real:
            return np.arcsinh((value - self.centre) / self.spread)
        return np.log1p(value) if self.counts else np.log(value)

    def value(self, place: Any) -> Any:
        if self.real:
            return self.centre + self.spread * np.sinh(place)
        return np.rint(np.expm1(place)) if self.counts else np.exp(place)

    def nearest(self, place: float) -> float:
        """The closest place that a value can have."""
        place = min(max(place, self.ends[0]), self.ends[1])
        return self.place(self.value(place)) if self.counts else place

    def log_jacobian(self, place: float) -> float:
        return 0.0 if self.counts else np.log(self.spread * np.cosh(place)) if self.real else place

    def grid(self, nodes: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
        """Places to sum over, and what each stands for. None of them straddles `start`."""
        if not self.counts:
            edges = np.interp(np.arange(100 * nodes.size - 99) / 100, np.arange(nodes.size), nodes)
            return (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        low, own, high = self.value(np.array([nodes[0], start, nodes[-1]]))
        edges = np.linspace(low, high + 1, int(min(high + 2 - low, _MOST_SUMMED))).round()
        edges = np.union1d(edges, [own, own + 1])
        places = self.place((edges[1:] + edges[:-1] - 1) / 2)
        return np.where(edges[:-1] == own, start, places), np.diff(edges)


def _explored(profile: Profile, axis: _Axis, start: float) -> dict[float, float] | None:
    """The log density at enough places for a spline through them, or None if it was not found."""
    from scipy.interpolate import CubicSpline

    def height(place: float) -> float:
        return axis.log_jacobian(place) - profile(float(axis.value(place)))[0]

    heights = {start: height(start)}
    if not np.isfinite(heights[start]):
        return None
    for direction, end in zip((-1, 1), axis.ends, strict=True):
        edge, step, failures = start, max(axis.step, 1e-9), 0
        # An outlier's own tail must be followed too, for its probability to have any digits.
        while edge != end and heights[edge] > min(
            max(heights.values()) - _DEPTH, heights[start] - 6
        ):
            place = axis.nearest(edge + direction * step)
            found = heights[edge] if place == edge else height(place)
            # A long drop would set the spline ringing.
            if found > heights[edge] - 4 * _DEPTH or (failures >= 3 and np.isfinite(found)):
                heights[place], edge, step = found, place, 1.4 * step
            elif failures < 8:
                step, failures = step / 3, failures + 1
            elif heights[edge] < max(heights.values()) - _DEPTH / 2 or found == -np.inf:
                break
            else:
                return None
    nodes = sorted(heights)
    gaps = list(zip(nodes[:-1], nodes[1:], strict=True))
    while gaps and len(heights) < _MOST_NODES:
        nodes, top, split = sorted(heights), max(heights.values()), []
        spline = CubicSpline(nodes, [heights[node] for node in nodes])
        for left, right in gaps:
            middle, depth = (
                axis.nearest((left + right) / 2),
                top - max(heights[left], heights[right]),
            )
            if middle in heights or (depth > _DEPTH / 2 and start not in (left, right)):
                continue
            found = height(middle)
            if not np.isfinite(found):
                continue
            heights[middle] = found
            if abs(found - spline(middle)) > _TOLERANCE * math.exp(min(depth / 2, 3)):
                split += [(left, middle), (middle, right)]
        gaps = split
    return heights if len(heights) > 1 else None
