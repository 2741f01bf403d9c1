"""Standard errors of every quantity, by the delta method."""

import math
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


@np.errstate(all="ignore")
def delta_method(target: Target, optimum: Optimum) -> Uncertainty:
    """Reuse the Hessian's probe points, where the random effects are already solved.

    A standard error is NaN for a parameter that is fixed or on a bound, and for anything that
    moves along a direction which the data do not determine.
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

    held = ~problem.active()
    held[: target.size] |= optimum.at_bound
    std_errors[problem.layout.on_elements(held, std_errors.size)] = np.nan
    # The first of a set of deviations has no coordinate of its own.
    elements = sum(math.prod(slot.shape) for slot in problem.layout.slots)
    std_errors[:elements][std_errors[:elements] == 0] = np.nan
    return Uncertainty(std_errors, root, conditional)


def _jacobian(target: Target, probes: Probes, inside: np.ndarray) -> np.ndarray:
    """A block of coordinates at a time, which keeps a large model's points in the cache."""
    origin, problem = position_of(probes.origin), target.problem
    slopes = np.empty((inside.size, len(problem.elements)))
    for begin in range(0, inside.size, _BLOCK):
        block = inside[begin : begin + _BLOCK]
        points = np.tile(origin, (2 * block.size + 1, 1))
        moved = points[1:].reshape(2, block.size, -1)
        moved[:, np.arange(block.size), block] += probes.offsets[:, block]
        moved[:, :, target.size :] = probes.random[:, block]
        values = problem.evaluate(points, quantities_only=True).quantities
        changes = (values[1:] - values[0]).reshape(2, block.size, -1)
        slopes[begin : begin + _BLOCK] = derivative(probes.offsets[:, block], *changes)
    return slopes.T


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
