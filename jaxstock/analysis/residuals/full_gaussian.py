"""Residuals from one normal approximation to the observations and random effects together."""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxstock.analysis.residuals.observations import Observations
from jaxstock.analysis.residuals.predictions import Prediction
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.layout import unpack
from jaxstock.core.model import Data, Objective, Phase, Values
from jaxstock.core.parameters import Parameter
from jaxstock.distributions.marks import Mark
from jaxstock.fitting.target import Target
from jaxstock.marks.handlers import Rewritten
from jaxstock.random_effects.host import HostFactor, random_hessian

MOST_OBSERVATIONS = 5_000


class _Unobserved(Rewritten):
    """The model with its observations as further random effects."""

    predicting = True

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        def answer(number: int, mark: Mark) -> Array:
            if _name(number) not in p:
                return mark.term
            assert mark.seen is not None
            distribution, _, free = mark.distribution.unwrapped(mark.values, mark.seen)
            each = distribution.log_density(p[_name(number)], free)
            return -(each if mark.weight is None else mark.weight * each).sum()

        return Objective(self.components(p, data, phase, answer))


def full_gaussian(
    problem: Problem, position: np.ndarray, observations: Observations, given: np.ndarray
) -> tuple[Prediction, Callable[[np.ndarray], np.ndarray]]:
    """Whiten the observations about the joint mode. Those that are `given` stay as observed.

    Also gives a function for the residuals at a nearby position, with the same whitening.
    """
    from scipy.linalg import cholesky, solve_triangular

    observed, parameters = observations.columns["observed"], {}
    for number, ranks in observations.ranks.items():
        steps = np.where(np.isfinite(ranks), ranks, -1).astype(int)
        phase = np.where((steps < 0) | given[steps], -1, 1)
        parameters[_name(number)] = Parameter(observed[steps], phase=phase, random=True)
    joint = _Unobserved(problem).problem(problem, {}, parameters)
    layout, size = joint.layout, joint.layout.fixed_effects
    start = layout.coordinates(unpack(problem.layout.slots, position))
    target = Target(joint)
    point = target.at(start[:size], start[size:])
    if not np.isfinite(point.value):
        raise InputError(
            "The observations and random effects have no joint mode, which the method "
            "full_gaussian needs. Use one_step_gaussian."
        )
    mode, coordinates = np.append(point.fixed, point.random), np.zeros(observed.size, dtype=int)
    first = {slot.name: slot.begin for slot in layout.slots}
    for number, ranks in observations.ranks.items():
        own = first[_name(number)] + np.flatnonzero(np.isfinite(ranks))
        coordinates[observations.steps(number)] = own
    moving = size + np.flatnonzero(joint.active()[size:])
    rows = np.searchsorted(moving, coordinates[~given])
    factor = HostFactor(random_hessian(joint, mode))
    blocks = np.array_split(rows, 1 + rows.size // 128)
    covariance = np.hstack(
        [factor.solve(1.0 * (np.arange(moving.size)[:, None] == block))[rows] for block in blocks]
    )
    lower = cholesky(covariance, lower=True)

    def whitened(mode: np.ndarray) -> np.ndarray:
        residual, misses = np.full(observed.size, np.nan), (observed - mode[coordinates])[~given]
        residual[~given] = solve_triangular(lower, misses, lower=True, check_finite=False)
        return residual

    def residuals_at(other: np.ndarray) -> np.ndarray:
        return whitened(np.append(*target.near_checked(other[:size], point.random)[:2]))

    residual, sd = whitened(mode), np.full(observed.size, np.nan)
    sd[~given] = lower.diagonal()
    return Prediction(observed - sd * residual, sd, residual), residuals_at


def _name(number: int) -> str:
    return f"observations of mark {number}"
