"""Draws from a fit's normal approximation, tested against the real objective.

Trial draws are weighted by the posterior's density over their own. Even
weights show that the approximation holds, moderate ones correct it, and wild ones reject it.
"""

import numpy as np

from jaxstock.analysis.project import importance
from jaxstock.analysis.project.importance import MOST_K, Trial
from jaxstock.analysis.project.laplace import laplace_draws
from jaxstock.analysis.project.proposals import CHUNK, Noise
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.objective import estimated, normal_draws
from jaxstock.fitting.verdict import listed

_TRIALS = 6000
_MOST_DISTANCE = 0.02
_LEAST_SHARE = 0.25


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
    if problem.active()[size:].any():
        return laplace_draws(fit, count, rng)
    if (held := problem.active() & ~estimated(fit)).any():
        names = listed([problem.elements[at] for at in layout.element_of_coordinate()[held]], 3)
        return Trial("unsound", f"it has no spread for what is on a bound ({names})")
    # The trials have their own stream, so that plain draws do not depend on the test.
    own = rng.spawn(1)[0]
    points, weights, normal_weights = _weighted_trials(fit, own)
    k, share = importance.pareto_k(weights), importance.effective_share(weights)
    distance = importance.distance(weights, normal_weights)
    evidence = (
        f"Pareto's k is {k:.2f}, and the weighted draws are worth {share:.1%} of their number"
    )
    if share < _LEAST_SHARE or (k > MOST_K and distance > _MOST_DISTANCE):
        limits = f"(the limits are {MOST_K} and {_LEAST_SHARE:.0%})"
        return Trial("unsound", f"{evidence} {limits}", pareto_k=k)
    if distance <= _MOST_DISTANCE:
        evidence = f"no probability is off by more than {distance:.3f}"
        return Trial("sound", evidence, plain_draws(fit, count, rng), k)
    return Trial("reweighted", evidence, points[importance.resampled(weights, count, own)], k)


def _weighted_trials(fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Points, with the weights that make them the posterior, and the bounded normal."""
    problem, warm = live(fit)
    layout = problem.layout
    root = fit.arrays["covariance_root"][layout.element_of_coordinate()]
    proposal = Noise.along(root[problem.active()])
    chunks, posterior, normal = [], np.zeros(0), np.zeros(0)
    for _ in range(_TRIALS // CHUNK):
        noise = proposal.draw(rng)
        points, log_density = warm.position + noise @ root.T, proposal.log_density(noise)
        inside = ((points >= layout.lower) & (points <= layout.upper)).all(axis=1)
        objective = np.full(CHUNK, np.inf)
        if inside.any():
            objective[inside] = problem.evaluate(points[inside]).components.sum(axis=1)
        chunks.append(points)
        posterior = np.append(posterior, -objective - log_density)
        own = np.where(inside, -0.5 * (noise**2).sum(axis=1), -np.inf)
        normal = np.append(normal, own - log_density)
        if importance.effective_share(importance.normalised(posterior)) < _LEAST_SHARE / 4:
            break
    return np.vstack(chunks), importance.normalised(posterior), importance.normalised(normal)
