"""Draws from a fit's normal approximation, tested against the real objective.

Trial draws of the fixed effects are weighted by the posterior's density over their own. Even
weights show that the approximation holds, moderate ones correct it, and wild ones reject it.
"""

from typing import Literal, NamedTuple

import numpy as np

from jaxstock.analysis.project import importance
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.objective import estimated, normal_draws
from jaxstock.fitting.target import Target
from jaxstock.fitting.verdict import listed
from jaxstock.random_effects.host import HostFactor, random_hessian

_TRIALS = 6000
_CHUNK = 500
# The share of trials that go far out along one parameter, to find a long tail or a plateau.
_WIDE = 0.2
_MOST_DISTANCE = 0.02
_MOST_K = 0.7
_LEAST_SHARE = 0.25
# The variance of the log weights for each random effect. It is 5/12 of the squared skewness.
_MOST_SKEW = 0.01


class Trial(NamedTuple):
    """What the test found, with draws of all coordinates unless it rejected the approximation."""

    finding: Literal["sound", "reweighted", "unsound"]
    evidence: str
    positions: np.ndarray | None = None
    pareto_k: float = np.nan


def plain_draws(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    """The approximation as it is, within the bounds."""
    layout = live(fit)[0].layout
    kept = np.zeros((0, layout.size))
    for _ in range(200):
        tried = normal_draws(fit, count, rng)[0]
        inside = ((tried >= layout.lower) & (tried <= layout.upper)).all(axis=1)
        kept = np.vstack([kept, tried[inside]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError(
        "The normal approximation lies mostly outside the bounds. Give priors to what the data "
        "leave open, and project from a posterior."
    )


@np.errstate(all="ignore")
def tested_draws(fit: Fit, count: int, rng: np.random.Generator) -> Trial:
    """Draws that stand for the posterior, if the normal approximation can give them."""
    problem = live(fit)[0]
    layout, size = problem.layout, problem.layout.fixed_effects
    if not fit.converged:
        return Trial("unsound", "the fit is not at a minimum")
    if (held := problem.active() & ~estimated(fit)).any():
        names = listed([problem.elements[at] for at in layout.element_of_coordinate()[held]], 3)
        return Trial("unsound", f"it has no spread for what is on a bound ({names})")
    # The trials have their own stream, so that plain draws do not depend on the test.
    own = rng.spawn(1)[0]
    fixed, weights, normal_weights = _weighted_trials(fit, own)
    k, share = importance.pareto_k(weights), importance.effective_share(weights)
    distance = importance.distance(weights, normal_weights)
    evidence = (
        f"Pareto's k is {k:.2f}, and the weighted draws are worth {share:.1%} of their number"
    )
    if share < _LEAST_SHARE or (k > _MOST_K and distance > _MOST_DISTANCE):
        limits = f"(the limits are {_MOST_K} and {_LEAST_SHARE:.0%})"
        return Trial("unsound", f"{evidence} {limits}", pareto_k=k)
    has_random = problem.active()[size:].any()
    if distance <= _MOST_DISTANCE and not has_random:
        evidence = f"no probability is off by more than {distance:.3f}"
        return Trial("sound", evidence, plain_draws(fit, count, rng), k)
    positions = _completed(fit, fixed[importance.resampled(weights, count, own)])
    if has_random:
        return _with_random_effects(fit, positions, own, Trial("reweighted", evidence, None, k))
    return Trial("reweighted", evidence, positions, k)


def _weighted_trials(fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Fixed effects, with the weights that make them the posterior, and the bounded normal."""
    problem, warm = live(fit)
    layout, size = problem.layout, problem.layout.fixed_effects
    root = fit.arrays["covariance_root"][layout.element_of_coordinate()]
    axes = root[:size][problem.active()[:size]]
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    target = Target(problem) if layout.size > size else None
    chunks, posterior, normal = [], np.zeros(0), np.zeros(0)
    for _ in range(_TRIALS // _CHUNK):
        noise, log_density = _proposed(axes, rng)
        points = warm.position + noise @ root.T
        inside = ((points >= layout.lower) & (points <= layout.upper)).all(axis=1)
        objective = np.full(_CHUNK, np.inf)
        if target:
            objective[inside] = [target.at(x[:size], x[size:]).value for x in points[inside]]
        elif inside.any():
            objective[inside] = problem.evaluate(points[inside]).components.sum(axis=1)
        chunks.append(points[:, :size].copy())
        posterior = np.append(posterior, -objective - log_density)
        own = np.where(inside, -0.5 * (noise**2).sum(axis=1), -np.inf)
        normal = np.append(normal, own - log_density)
        if importance.effective_share(importance.normalised(posterior)) < _LEAST_SHARE / 4:
            break
    return np.vstack(chunks), importance.normalised(posterior), importance.normalised(normal)


def _proposed(axes: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows, some made Cauchy along one of the `axes`, and their log densities."""
    from scipy.special import logsumexp

    noise = rng.standard_normal((_CHUNK, axes.shape[1]))
    if not len(axes):
        return noise, -0.5 * (noise**2).sum(axis=1)
    wide = round(_WIDE * _CHUNK)
    along = axes[rng.integers(len(axes), size=wide)]
    far = 2 * rng.standard_cauchy(wide)
    noise[:wide] += (far - (noise[:wide] * along).sum(axis=1))[:, None] * along
    scores = noise @ axes.T
    over_normal = 0.5 * scores**2 - np.log1p((scores / 2) ** 2) - 0.5 * np.log(2 * np.pi)
    mixed = np.log(_WIDE / len(axes)) + logsumexp(over_normal, axis=1)
    return noise, np.logaddexp(np.log(1 - _WIDE), mixed) - 0.5 * (noise**2).sum(axis=1)


def _completed(fit: Fit, fixed: np.ndarray) -> np.ndarray:
    """Rows of fixed effects, with the random effects as they were fitted."""
    positions = np.tile(live(fit)[1].position, (len(fixed), 1))
    positions[:, : fixed.shape[1]] = fixed
    return positions


def _with_random_effects(
    fit: Fit, positions: np.ndarray, rng: np.random.Generator, trial: Trial
) -> Trial:
    """Draw the random effects from the Laplace approximation at each row, and test that in turn."""
    problem = live(fit)[0]
    size, target = problem.layout.fixed_effects, Target(problem)
    moving = size + np.flatnonzero(problem.active()[size:])
    # A few draws could not show that the weights are even.
    count, rows = (
        len(positions),
        np.resize(positions, (max(len(positions), _CHUNK), problem.layout.size)),
    )
    modes, squares = rows.copy(), np.zeros(len(rows))
    for at, mode in enumerate(modes):
        if not at or not np.array_equal(mode[:size], modes[at - 1, :size]):
            centre = target.at(mode[:size], mode[size:]).random
            factor = HostFactor(random_hessian(problem, np.append(mode[:size], centre)))
        noise = rng.standard_normal((moving.size, 1))
        mode[size:] = rows[at, size:] = centre
        rows[at, moving] += factor.colour(noise)[:, 0]
        squares[at] = (noise**2).sum()
    rise = problem.evaluate(rows).components - problem.evaluate(modes).components
    log_weights = 0.5 * squares - rise.sum(axis=1)
    weights = importance.normalised(log_weights)
    share = importance.effective_share(weights)
    if share >= 2 * _LEAST_SHARE and (share > 0.99 or importance.pareto_k(weights) <= _MOST_K):
        return trial._replace(positions=rows[importance.resampled(weights, count, rng)])
    # Thousands of slight departures spoil the weights, yet leave each effect nearly normal.
    if np.var(log_weights) <= _MOST_SKEW * moving.size:
        evidence = f"{trial.evidence}; given the fixed effects, the random ones are nearly normal"
        return trial._replace(evidence=evidence, positions=rows[:count])
    evidence = f"the random effects are far from normal: their weighted draws are worth {share:.1%}"
    return Trial("unsound", f"{evidence} of their number", pareto_k=trial.pareto_k)
