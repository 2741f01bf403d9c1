"""Standard errors of every quantity, by the delta method."""

from typing import NamedTuple

import numpy as np

from jaxstock.fitting.driver import position_of
from jaxstock.fitting.hessian import derivative
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target
from jaxstock.random_effects.moments import conditional_variances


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
    origin = position_of(probes.origin)
    points = np.tile(origin, (2, inside.size, 1))
    points[:, np.arange(inside.size), inside] += probes.offsets[:, inside]
    points[:, :, target.size :] = probes.random[:, inside]
    values = problem.evaluate(np.vstack([origin, *points]), quantities_only=True).quantities
    changes = (values[1:] - values[0]).reshape(2, inside.size, values.shape[1])
    jacobian = derivative(probes.offsets[:, inside], *changes).T

    root = jacobian @ spectrum.root()[inside]
    mode = target.mode_at(optimum.point)
    conditional = conditional_variances(problem, mode) if mode else np.zeros(len(root))
    std_errors = np.sqrt((root**2).sum(axis=1) + conditional)
    drift = np.linalg.norm(jacobian @ spectrum.directions[np.ix_(inside, spectrum.weak)], axis=1)
    undetermined = drift > 1e-4 * np.linalg.norm(jacobian * spectrum.units, axis=1)
    std_errors[undetermined | spectrum.negative.any() | (not spectrum.finite)] = np.nan

    held = ~problem.active()
    held[: target.size] |= optimum.at_bound
    std_errors[problem.layout.on_elements(held, std_errors.size)] = np.nan
    # The first of a set of deviations has no coordinate of its own.
    elements = sum(int(np.prod(slot.shape)) for slot in problem.layout.slots)
    std_errors[:elements][std_errors[:elements] == 0] = np.nan
    return Uncertainty(std_errors, root, conditional)
