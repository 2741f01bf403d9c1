"""The Hessian from differences of exact gradients, in the parameters' own units."""

from typing import NamedTuple

import numpy as np

from jaxstock.core.point import Point
from jaxstock.fitting.grouping import find_grouping
from jaxstock.fitting.loops import Moves
from jaxstock.fitting.target import Target

# As a share of a coordinate's standard error: truncation and rounding both stay near 1e-9.
_STEP = 1e-4
_PASSES = 5


class Probes(NamedTuple):
    """Two probes a coordinate, at `offsets` from the origin, and what they showed."""

    origin: Point
    offsets: np.ndarray
    random: np.ndarray
    hessian: np.ndarray
    # How far the two probes disagree about a coordinate's curvature, as a share of it.
    roughness: np.ndarray
    # The gradient again, from differences of the objective where the probes show them.
    slopes: np.ndarray


def derivative(offsets: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Second-order slopes from the changes seen at two offsets, one row a coordinate."""
    weights = _weights(offsets)[:, :, None]
    return first * weights[0] + second * weights[1]


def _weights(offsets: np.ndarray) -> np.ndarray:
    a, b = offsets
    return np.stack([b / a, -a / b]) / (b - a)


def _moved(target: Target, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A step to each side. The objective may not exist past a bound, so there both go inwards."""
    up, down = x + steps <= target.upper, x - steps >= target.lower
    return x + np.stack([np.where(up, steps, -2 * steps), np.where(down, -steps, 2 * steps)])


def measure(target: Target, origin: Point, free: np.ndarray, sd: np.ndarray) -> Probes:
    """Probe each free coordinate, again where its guessed `sd` proves far off."""
    size, x = target.size, origin.fixed
    longest = np.minimum(
        1e-3 * np.maximum(np.maximum(abs(x), target.scale), 1), (target.upper - target.lower) / 4
    )
    shortest = np.maximum(1e-10 * np.abs(x), 1e-100)
    steps = np.minimum(np.maximum(_STEP * sd, shortest), longest)
    offsets = np.stack([steps, -steps])
    random = np.zeros((2, size, origin.random.size))
    hessian, roughness = np.zeros((size, size)), np.zeros(size)
    todo, slopes = np.flatnonzero(free), np.array(origin.gradient)
    grouping = find_grouping(target, origin, free, _moved(target, x, steps)[0])
    groups = grouping.groups if grouping else np.arange(size)
    for _ in range(_PASSES):
        step, values = steps[todo], _moved(target, x, steps)
        offsets[:, todo] = (values - x)[:, todo]
        wanted, row = np.unique(groups[todo], return_inverse=True)
        probes = np.concatenate([2 * wanted, 2 * wanted + 1])
        objectives, changes, modes = target.probe(origin, Moves(values, groups), probes)
        changes[~np.isfinite(objectives)] = np.nan
        changes -= origin.gradient
        changes[:, ~free] = 0
        changes = changes.reshape(2, wanted.size, size)
        if grouping:
            grouping.fill(hessian, todo, row, _weights(offsets), changes)
        else:
            random[:, todo] = modes.reshape(2, todo.size, origin.random.size)
            hessian[todo] = derivative(offsets[:, todo], *changes)
            rises = objectives.reshape(2, -1, 1) - origin.value
            slopes[todo] = derivative(offsets[:, todo], *rises)[:, 0]
        own = changes[:, row, todo] / offsets[:, todo]
        curvature = np.abs(hessian[todo, todo])
        roughness[todo] = np.where(own[0] == own[1], 0.0, np.abs(own[0] - own[1]) / curvature)

        ideal = np.minimum(_STEP / np.sqrt(curvature), longest[todo])
        ideal = np.minimum(ideal, step * 1e-3 / roughness[todo])
        ideal = np.maximum(np.where(np.isfinite(ideal), ideal, step / 100), shortest[todo])
        steps[todo] = ideal
        todo = todo[(step > 10 * ideal) | (step < ideal / 30)]
        if not todo.size:
            break
    if target.problem.inputs.hessian == "exact":
        hessian = np.where(free & free[:, None], target.exact_hessian(origin), 0.0)
    return Probes(origin, offsets, random, hessian, roughness, slopes)
