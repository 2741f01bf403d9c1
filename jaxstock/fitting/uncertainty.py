"""Standard errors of every quantity, by the delta method."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxstock.fitting.driver import position_of
from jaxstock.fitting.hessian import Probes, derivative
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.spectrum import LARGE
from jaxstock.fitting.target import Target
from jaxstock.random_effects.moments import conditional_variances

_BLOCK = 63


class Uncertainty(NamedTuple):
    """For all quantities, flattened. Their covariance from the fixed effects is `root @ root.T`."""

    std_errors: np.ndarray
    root: np.ndarray
    # The further variance that comes from the random effects.
    conditional: np.ndarray
    # How far each random effect's mean lies below its mode.
    skew: np.ndarray


@np.errstate(all="ignore")
def delta_method(target: Target, optimum: Optimum) -> Uncertainty:
    """Reuse the Hessian's probe points, where the random effects are already solved.

    A standard error is NaN for a parameter that is fixed or on a bound, for a quantity that only
    parameters on a bound can move, and for anything that moves along a direction which the data do
    not determine.
    """
    problem, probes, spectrum = target.problem, optimum.probes, optimum.spectrum
    inside = np.flatnonzero(spectrum.inside)
    jacobian = _jacobian(target, probes, inside)
    root = _product(jacobian, spectrum.root if spectrum.inside.all() else spectrum.root[inside])
    mode = target.mode_at(optimum.point)
    conditional = conditional_variances(problem, mode) if mode else np.zeros(len(root))
    std_errors = np.sqrt(np.einsum("ij,ij->i", root, root) + conditional)
    if spectrum.weak.any():
        weak = spectrum.directions[np.ix_(inside, spectrum.weak)]
        drift = np.linalg.norm(jacobian @ weak, axis=1)
        std_errors[drift > 1e-4 * np.linalg.norm(jacobian * spectrum.units, axis=1)] = np.nan
    if spectrum.negative.any() or not spectrum.finite:
        std_errors[:] = np.nan
    if optimum.at_bound.any() and (std_errors == 0).any():
        changes = _changes(target, probes, np.flatnonzero(optimum.at_bound))
        moved = np.any([(change != 0).any(axis=(0, 1)) for _, change in changes], axis=0)
        std_errors[moved & (std_errors == 0)] = np.nan

    held = ~problem.active()
    held[: target.size] |= optimum.at_bound
    std_errors[problem.layout.on_elements(held, std_errors.size)] = np.nan
    # The first of a set of deviations has no coordinate of its own.
    elements = sum(math.prod(slot.shape) for slot in problem.layout.slots)
    std_errors[:elements][std_errors[:elements] == 0] = np.nan
    skew = np.asarray(mode.inner.skew) if mode else np.zeros(0)
    return Uncertainty(std_errors, root, conditional, skew)


def _jacobian(target: Target, probes: Probes, inside: np.ndarray) -> np.ndarray:
    slopes = np.empty((inside.size, len(target.problem.elements)))
    for part, changes in _changes(target, probes, inside):
        slopes[part] = derivative(probes.offsets[:, inside[part]], *changes)
    return slopes.T


def _changes(
    target: Target, probes: Probes, coordinates: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """How each quantity changes at each coordinate's two probes.

    They come a block at a time, which keeps a large model's points in the cache.
    """
    origin = position_of(probes.origin)
    for begin in range(0, coordinates.size, _BLOCK):
        block = coordinates[begin : begin + _BLOCK]
        points = np.tile(origin, (2 * block.size + 1, 1))
        moved = points[1:].reshape(2, block.size, -1)
        moved[:, np.arange(block.size), block] += probes.offsets[:, block]
        moved[:, :, target.size :] = probes.random[:, block]
        values = target.problem.evaluate(points, quantities_only=True).quantities
        yield slice(begin, begin + _BLOCK), (values[1:] - values[0]).reshape(2, block.size, -1)


def _product(jacobian: np.ndarray, root: np.ndarray) -> np.ndarray:
    """A row with one entry, such as a parameter's own, only scales a row of the root."""
    if len(root) < LARGE:
        return jacobian @ root
    entries = jacobian != 0
    first, several = entries.argmax(axis=1), entries.sum(axis=1) > 1
    product = root[first]
    product *= jacobian[np.arange(first.size), first, None]
    product[several] = jacobian[several] @ root
    return product
