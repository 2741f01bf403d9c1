"""Importance weights: how many draws they are worth, how heavy their tail is, and resampling."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

MOST_K = 0.7


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to one, or all zero if no draw has any."""
    usable = np.isfinite(log_weights)
    if not usable.any():
        return np.zeros(log_weights.size)
    weights = np.exp(np.where(usable, log_weights - log_weights[usable].max(), -np.inf))
    return weights / weights.sum()


def effective_share(weights: np.ndarray) -> float:
    """Kish's effective number of draws, over their number."""
    return float(1 / (weights**2).sum() / weights.size) if weights.any() else 0.0


def distance(weights: np.ndarray, others: np.ndarray) -> float:
    """The total variation: the most by which any probability differs between two weightings."""
    return float(np.abs(weights - others).sum() / 2)


def pareto_k(weights: np.ndarray) -> float:
    """The shape of the weights' tail (Vehtari et al. 2024), by Zhang and Stephens (2009)."""
    count = int(np.ceil(min(weights.size / 5, 3 * np.sqrt(weights.size))))
    largest = np.sort(weights)[-count - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if not quartile > 1e-12 * largest[-1]:
        # Either the weights are all alike, or a few hold everything.
        return -np.inf if 0 < largest[-1] < 2 * largest[0] else np.inf
    points = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ normalised(count * (np.log(-rates / shapes) - shapes - 1))
    # A weak prior pulls the shape towards a half.
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))


def resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Which draws to keep, by systematic resampling, in random order."""
    places = (rng.uniform() + np.arange(count)) / count
    totals = np.cumsum(weights)
    return rng.permutation(np.searchsorted(totals, places * totals[-1]))


class Trial(NamedTuple):
    """What the weights showed, with draws of all coordinates unless they were rejected."""

    finding: Literal["sound", "reweighted", "unsound"]
    evidence: str
    positions: np.ndarray | None = None
    pareto_k: float = np.nan
    # The parameters whose endless tails were cut off.
    cut: Sequence[str] = ()
