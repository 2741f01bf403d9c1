"""Random effects from the Laplace approximation, weighed against the joint objective."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis.project import importance
from jaxstock.analysis.project.importance import MOST_K, Trial
from jaxstock.core.point import Point
from jaxstock.fitting.target import Target
from jaxstock.random_effects.laplace import Effects
from jaxstock.random_effects.moments import Mode
from jaxstock.random_effects.structure import variant
from jaxstock.sparse.banded import Banded, Dense

# A further draw at the same fixed effects costs little beside their inner solve.
_MOST_TRIES, _MOST_NUMBERS = 16, 5_000_000
# The least effective share of the rows.
_LEAST_SHARE = 0.4
# The variance of the log weights for each random effect. It is a sixth of the squared skewness.
_MOST_SKEW = 0.01


@np.errstate(all="ignore")
def completed(
    target: Target, fixed: np.ndarray, guess: np.ndarray, rng: np.random.Generator
) -> Trial:
    """Draws of all coordinates, from rows of fixed effects in which equal ones are together."""
    problem, size, count = target.problem, target.size, len(fixed)
    moving = problem.active()[size:]
    tries = int(np.clip(_MOST_NUMBERS // (count * problem.layout.size), 1, _MOST_TRIES))
    rows, log_weights = np.zeros((count, tries, problem.layout.size)), np.zeros((count, tries))
    rows[:, :, :size] = fixed[:, None]
    for at, row in enumerate(fixed):
        if not at or not np.array_equal(row, fixed[at - 1]):
            mode = target.mode_at(Point(row, guess, 0, 0))
            assert mode
            name = ("draw effects", tries, variant(mode.structure))
            program = problem.compiled.program(name, jax.vmap(_drawn, in_axes=(None, 0)))
            least = problem.evaluate(np.append(row, mode.random)[None]).components.sum()
        noise = rng.standard_normal((tries, guess.size)) * moving
        rows[at, :, size:] = program(mode, noise)
        rise = problem.evaluate(rows[at]).components.sum(axis=1) - least
        log_weights[at] = 0.5 * (noise**2).sum(axis=1) - rise
    weights = importance.normalised(log_weights.ravel())
    share = importance.effective_share(weights.reshape(count, tries).sum(axis=1))
    evidence = f"the random effects' weighted draws are worth {share:.0%} of their number"
    if share >= _LEAST_SHARE and (share > 0.99 or importance.pareto_k(weights) <= MOST_K):
        kept = importance.resampled(weights, count, rng)
        return Trial("reweighted", evidence, rows.reshape(weights.size, -1)[kept])
    # Thousands of slight departures spoil the weights, yet leave each effect nearly normal.
    if np.var(log_weights) <= _MOST_SKEW * moving.sum():
        evidence = "given the fixed effects, the random ones are nearly normal"
        return Trial("reweighted", evidence, rng.permutation(rows[:, 0]))
    k = importance.pareto_k(weights)
    limits = f"(the limits are {_LEAST_SHARE:.0%} and {MOST_K})"
    return Trial("unsound", f"{evidence}, and their Pareto's k is {k:.2f} {limits}", pareto_k=k)


def _drawn(mode: Mode, noise: Array) -> Array:
    """Effects of covariance H^-1 about their mean. Skew moves that off the mode, and adds up."""
    effects = Effects(mode.structure, mode.moving)
    coloured = _coloured(effects.matrix, mode.inner.factor, effects.ordered(noise))
    return mode.random + effects.moving * (effects.declared(coloured) - mode.inner.skew)


def _coloured(matrix: Any, factor: Any, noise: Array) -> Array:
    if isinstance(matrix, Dense):
        return matrix.solve(factor, factor @ noise)
    if not isinstance(matrix, Banded):
        return matrix.colour(factor, noise)
    scaled = jnp.sqrt(factor[:, 0]) * noise
    below = [jnp.pad(factor[:-k, k] * scaled[:-k], (k, 0)) for k in range(1, matrix.width + 1)]
    return matrix.solve(factor, sum(below, scaled))
