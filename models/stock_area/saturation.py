"""How mapped area grows with the share of tows that is sampled."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxstock as js

SHARES = np.arange(1, 20) / 20


def subsampled_blocks(
    block: np.ndarray, caught: np.ndarray, replicates: int, rng: np.random.Generator
) -> np.ndarray:
    """The number of blocks with a catch, for each replicate (rows) and share of the tows (columns).

    The first tows of one shuffle are a random sample at every share, so one pass serves them all.
    """
    found, block = np.unique(block[caught], return_inverse=True)
    counts = np.zeros((replicates, SHARES.size))
    for replicate in range(replicates):
        first = np.full(found.size, caught.size)
        np.minimum.at(first, block, rng.permutation(caught.size)[caught])
        counts[replicate] = np.searchsorted(np.sort(first), np.round(SHARES * caught.size))
    return counts


def curve(inverse_asymptote: Any, b: Any, rate: Any) -> Any:
    """Hannah's A = 1 / (1/a + b/R). Estimating 1/a lets the curve be a straight line."""
    return rate / (inverse_asymptote * rate + b)


def _objective(p: Mapping[str, Any], data: Mapping[str, Any], phase: js.Phase) -> Any:
    squares = ((data["area"] - curve(p["inverse_asymptote"], p["b"], SHARES)) ** 2).sum()
    # The floor is for a ground so saturated that every sample maps all of it.
    return 0.5 * data["area"].size * jnp.log(squares + 1e-8)


_MODEL = js.Model(
    _objective, {"inverse_asymptote": js.Parameter(0.7, lower=0), "b": js.Parameter(0.3, lower=0)}
)


def fitted(areas: np.ndarray) -> tuple[float, float, float]:
    """1/a, b and r squared for areas as shares of the whole sample's. NaN if the fit fails."""
    fit = js.fit(_MODEL, {"area": areas})
    if not fit.converged:
        return np.nan, np.nan, np.nan
    values = fit.estimates["inverse_asymptote"], fit.estimates["b"]
    misfit = ((areas - curve(*values, SHARES)) ** 2).mean()
    return *values, 1 - misfit / areas.var() if areas.var() else 1.0
