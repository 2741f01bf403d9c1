"""Draws of a model with random effects, without a Markov chain.

The fixed effects come from the marginal objective, by importance sampling with a proposal that
adapts (Cornuet et al. 2012). The random effects then come from the Laplace approximation at each
draw, and are weighed in turn against the joint objective.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis.project import importance
from jaxstock.analysis.project.importance import MOST_K, Trial
from jaxstock.analysis.project.proposals import CHUNK, Noise
from jaxstock.analysis.sampling.frame import first_frame
from jaxstock.core.point import Point
from jaxstock.core.transforms import constrain
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.target import Target
from jaxstock.random_effects.laplace import Effects
from jaxstock.random_effects.moments import Mode
from jaxstock.random_effects.structure import variant
from jaxstock.sparse.banded import Banded, Dense

_LEAST_CHUNKS, _MOST_CHUNKS = 4, 24
# The effective numbers of draws to aim for, and to accept.
_WANTED, _LEAST = 1500, 600
_MOST_UNSOLVED = 0.15
_HEAVY = 0.3
# The variance of the log weights for each random effect. It is a sixth of the squared skewness.
_MOST_SKEW = 0.01


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.centre + Noise.along(self.root, _HEAVY).draw(rng) @ self.root.T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        noise = np.linalg.solve(self.root, (z - self.centre).T).T
        return Noise.along(self.root, _HEAVY).log_density(noise) - np.linalg.slogdet(self.root)[1]

    def refitted(self, z: np.ndarray, log_weights: np.ndarray) -> "_Proposal":
        """With the weighted draws' moments. Wild weights are tempered, so it moves by steps."""
        for power in 0.7 ** np.arange(20):
            weights = importance.normalised(power * log_weights)
            count = importance.effective_share(weights) * weights.size
            if count >= 30 + 2 * self.centre.size:
                break
        else:
            return self
        centre, trust = weights @ z, count / (count + 2 * self.centre.size + 10)
        covariance = trust * ((z - centre).T * weights) @ (z - centre)
        covariance += (1 - trust) * self.root @ self.root.T
        sd = np.sqrt(np.diagonal(covariance))
        half = np.linalg.cholesky(covariance / np.outer(sd, sd) + 1e-12 * np.eye(sd.size))
        return _Proposal(centre, sd[:, None] * half)


@np.errstate(all="ignore")
def laplace_draws(fit: Fit, count: int, rng: np.random.Generator) -> Trial:
    target, optimum, _ = driver.refit(*live(fit))
    guess, size = optimum.point.random, int(target.free.sum())
    if not size:
        fixed = np.tile(optimum.point.fixed, (count, 1))
        trial = Trial("reweighted", "every fixed effect is held")
        return _with_random_effects(target, fixed, guess, rng, trial)
    frame = first_frame(target, optimum)
    root = np.diag(frame.root[:size]) if frame.root.ndim == 1 else frame.root[:size, :size]
    proposals = [_Proposal(frame.centre[:size], root)]
    z, fixed, heights = np.zeros((0, size)), np.zeros((0, target.size)), np.zeros(0)
    while True:
        new, rows = proposals[-1].draw(rng), np.tile(optimum.point.fixed, (CHUNK, 1))
        rows[:, target.free], log_slopes = jax.jit(constrain)(
            new, frame.lower[:size], frame.upper[:size]
        )
        values = np.array([target.at(row, guess).value for row in rows])
        z, fixed = np.vstack([z, new]), np.vstack([fixed, rows])
        heights = np.append(heights, np.sum(log_slopes, axis=1) - values)
        log_weights = heights - np.logaddexp.reduce([each.log_density(z) for each in proposals])
        weights = importance.normalised(log_weights)
        k, worth = importance.pareto_k(weights), importance.effective_share(weights) * len(z)
        enough = worth >= max(_WANTED, count) and k <= MOST_K
        hopeless = len(proposals) >= 2 * _LEAST_CHUNKS and worth < 0.01 * len(z)
        if (
            (enough and len(proposals) >= _LEAST_CHUNKS)
            or hopeless
            or len(proposals) == _MOST_CHUNKS
        ):
            break
        proposals.append(proposals[-1].refitted(z, log_weights))
    evidence = f"Pareto's k is {k:.2f}, and {len(z)} weighted draws are worth {worth:.0f}"
    if worth < _LEAST or k > MOST_K:
        return Trial("unsound", f"{evidence} (the limits are {MOST_K} and {_LEAST})", pareto_k=k)
    if (unsolved := np.mean(~np.isfinite(heights))) > _MOST_UNSOLVED:
        evidence = f"the random effects have no mode at {unsolved:.0%} of the draws"
        return Trial("unsound", evidence, pareto_k=k)
    fixed = fixed[np.sort(importance.resampled(weights, count, rng))]
    trial = Trial("reweighted", evidence, None, k)
    return _with_random_effects(target, fixed, guess, rng, trial)


def _with_random_effects(
    target: Target,
    fixed: np.ndarray,
    guess: np.ndarray,
    rng: np.random.Generator,
    trial: Trial,
) -> Trial:
    """Complete each row of fixed effects, and test the normal that the rest is drawn from."""
    problem, size = target.problem, target.size
    moving = problem.active()[size:]
    rows = np.hstack([fixed, np.zeros((len(fixed), guess.size))])
    modes, squares = rows.copy(), np.zeros(len(rows))
    for at, row in enumerate(fixed):
        if not at or not np.array_equal(row, fixed[at - 1]):
            mode = target.mode_at(Point(row, guess, 0, 0))
            assert mode
            program = problem.compiled.program(("draw effects", variant(mode.structure)), _drawn)
        noise = rng.standard_normal(guess.size) * moving
        modes[at, size:], rows[at, size:] = mode.random, program(mode, noise)
        squares[at] = (noise**2).sum()
    rise = problem.evaluate(rows).components - problem.evaluate(modes).components
    log_weights = 0.5 * squares - rise.sum(axis=1)
    weights = importance.normalised(log_weights)
    share = importance.effective_share(weights)
    if share >= 0.5 and (share > 0.99 or importance.pareto_k(weights) <= MOST_K):
        return trial._replace(positions=rows[importance.resampled(weights, len(rows), rng)])
    # Thousands of slight departures spoil the weights, yet leave each effect nearly normal.
    if np.var(log_weights) <= _MOST_SKEW * moving.sum():
        evidence = f"{trial.evidence}; given the fixed effects, the random ones are nearly normal"
        return trial._replace(evidence=evidence, positions=rng.permutation(rows))
    evidence = f"the random effects are far from normal: their weighted draws are worth {share:.1%}"
    return Trial("unsound", f"{evidence} of their number", pareto_k=trial.pareto_k)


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
