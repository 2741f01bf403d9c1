"""Wald and Wolfowitz's exact test of whether residuals change sign too seldom."""

import math
from typing import NamedTuple

import numpy as np

LEVEL = 0.05


class Runs(NamedTuple):
    """The p-value is NaN where there are too few points for any order of their signs to fail."""

    points: int
    above: int
    runs: int
    expected_runs: float
    p_value: float


def count_runs(residuals: np.ndarray) -> Runs:
    """The runs of one sign among residuals in order of time. Zero and NaN have no sign."""
    signs = residuals[np.abs(residuals) > 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    runs = int(np.sum(signs[1:] != signs[:-1])) + bool(signs.size)
    testable = chance_of_so_few(2, above, below) < LEVEL
    p_value = chance_of_so_few(runs, above, below) if testable else math.nan
    return Runs(signs.size, above, runs, 1 + 2 * above * below / max(signs.size, 1), p_value)


def chance_of_so_few(runs: int, above: int, below: int) -> float:
    """The exact probability of at most this many runs, when the signs come in a random order."""
    if not above or not below:
        # No order can differ, so the question is how likely a single sign is.
        return min(1.0, 0.5 ** (above + below - 1))

    def ways(first: int, second: int) -> int:
        """Of cutting the two signs into so many runs each."""
        return math.comb(above - 1, first - 1) * math.comb(below - 1, second - 1)

    orders = sum(
        ways(count // 2, (count + 1) // 2) + ways((count + 1) // 2, count // 2)
        for count in range(2, runs + 1)
    )
    return orders / math.comb(above + below, above)
