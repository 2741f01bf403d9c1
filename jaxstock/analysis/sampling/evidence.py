"""The integral of a posterior's density, by bridge sampling (Meng and Wong 1996)."""

import jax
import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.transforms import constrain, unconstrain

_BLOCKS = 20
_LEAST_DRAWS_EACH = 4


@np.errstate(all="ignore")
def log_evidence(
    problem: Problem, positions: np.ndarray, objectives: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of exp(-objective), and its Monte Carlo error. NaN if unknown.

    The arrays are by chain and draw. Each chain's first half shapes a normal in unbounded
    coordinates, and its second half is bridged to draws from that normal.
    """
    layout, free, half = problem.layout, problem.active(), positions.shape[1] // 2
    lower, upper, size = layout.lower[free], layout.upper[free], int(free.sum())
    if not size:
        return -float(objectives[0, 0]), 0.0
    inside = np.clip(positions[..., free], np.nextafter(lower, upper), np.nextafter(upper, lower))
    z, slopes = unconstrain(inside, lower, upper)
    first, second = z[:, :half].reshape(-1, size), z[:, half:].reshape(-1, size)
    if len(first) < max(_LEAST_DRAWS_EACH * size, 5 * _BLOCKS):
        return np.nan, np.nan
    mean = first.mean(axis=0)
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    except np.linalg.LinAlgError:
        return np.nan, np.nan
    constant = np.log(np.diagonal(root)).sum() + 0.5 * size * np.log(2 * np.pi)
    # The log of the posterior's density over the normal's, at the draws of each.
    at_posterior = (-objectives - np.log(np.abs(slopes)).sum(axis=-1))[:, half:].ravel()
    at_posterior += 0.5 * (np.linalg.solve(root, (second - mean).T) ** 2).sum(axis=0)
    noise, points = rng.standard_normal(second.shape), np.tile(positions[0, 0], (len(second), 1))
    points[:, free], log_slopes = jax.jit(constrain)(mean + noise @ root.T, lower, upper)
    at_normal = np.sum(log_slopes, axis=1) - problem.evaluate(points).components.sum(axis=1)
    at_normal = np.where(np.isfinite(at_normal), at_normal + 0.5 * (noise**2).sum(axis=1), -np.inf)
    estimate = np.median(at_posterior)
    for _ in range(200):
        above = 1 / (1 + np.exp(estimate - np.asarray(at_normal)))
        below = 1 / (1 + np.exp(at_posterior - estimate))
        change = np.log(above.mean() / below.mean())
        estimate += change
        if not abs(change) > 1e-8:
            break
    # The means of long blocks are nearly independent, as a chain's draws are not.
    blocks = np.array([block.mean() for block in np.array_split(below, _BLOCKS)])
    variance = above.var() / above.size / above.mean() ** 2
    variance += blocks.var(ddof=1) / _BLOCKS / below.mean() ** 2
    return float(estimate + constant), float(np.sqrt(variance))
