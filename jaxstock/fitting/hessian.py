"""The Hessian from differences of exact gradients, in the parameters' own units."""

from typing import NamedTuple

import numpy as np

from jaxstock.core.point import Point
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


def derivative(offsets: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Second-order slopes from the changes seen at two offsets, one row a coordinate."""
    a, b = offsets[0, :, None], offsets[1, :, None]
    return (first * (b / a) - second * (a / b)) / (b - a)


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
    todo = np.flatnonzero(free)
    for _ in range(_PASSES):
        at, step = x[todo], steps[todo]
        # The objective may not exist past a bound, so there both probes go inwards.
        up, down = at + step <= target.upper[todo], at - step >= target.lower[todo]
        values = at + np.stack([np.where(up, step, -2 * step), np.where(down, -step, 2 * step)])
        offsets[:, todo] = values - at
        objectives, gradients, modes = target.probe(origin, np.tile(todo, 2), values.ravel())
        gradients = np.where(np.isfinite(objectives)[:, None], gradients, np.nan)
        changes = np.where(free, gradients - origin.gradient, 0.0).reshape(2, todo.size, size)
        random[:, todo] = modes.reshape(2, todo.size, origin.random.size)
        hessian[todo] = derivative(offsets[:, todo], *changes)
        own = changes[:, np.arange(todo.size), todo] / offsets[:, todo]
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
    return Probes(origin, offsets, random, hessian, roughness)


class Spectrum:
    """The Hessian of some coordinates, scaled to a unit diagonal and split into directions.

    Scaling makes "singular" mean the same in any units. The threshold follows the matrix's own
    asymmetry, which measures the error of the differences.
    """

    FLOOR = 1e-10

    def __init__(self, hessian: np.ndarray, inside: np.ndarray, scale: np.ndarray) -> None:
        self.inside = inside
        block = hessian[np.ix_(inside, inside)]
        self.finite = bool(np.isfinite(block).all())
        if not self.finite:
            block = np.zeros_like(block)
        diagonal = np.abs(np.diagonal(block))
        self.units = np.where(diagonal > 0, 1 / np.sqrt(diagonal), scale[inside])
        block = block * self.units * self.units[:, None]
        self.values, vectors = np.linalg.eigh((block + block.T) / 2)
        noise = np.linalg.norm((block - block.T) @ vectors, axis=0)
        self.threshold = np.maximum(self.FLOOR, np.minimum(10 * noise, 1e-3))
        self.weak = self.values < self.threshold
        self.negative = self.values < -100 * self.threshold
        self.loadings = np.zeros((inside.size, self.values.size))
        self.loadings[inside] = vectors
        self.directions = np.zeros_like(self.loadings)
        self.directions[inside] = vectors * self.units[:, None]

    def root(self) -> np.ndarray:
        """R with R R' the inverse Hessian, leaving out the weak directions."""
        return self.directions[:, ~self.weak] / np.sqrt(self.values[~self.weak])

    def safe_inverse(self) -> np.ndarray:
        """A positive definite stand-in for the inverse, for taking steps."""
        sizes = np.maximum(np.abs(self.values), self.threshold)
        return (self.directions / sizes) @ self.directions.T
