"""Wald and Wolfowitz's test of whether an index's residuals change sign too seldom."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.analysis.hooks import Index
from jaxstock.core.check import Check

_LEVEL = 0.05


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


def runs_test(indices: Mapping[str, Index]) -> tuple[dict[str, Any], Check]:
    """A row for each index, and the verdict. The p-value is NaN where no order could fail."""
    rows = []
    for name, index in indices.items():
        residuals = (index.observed - index.fitted)[index.seen]
        signs = residuals[np.abs(residuals) > 0] > 0
        above, below = int(signs.sum()), int((~signs).sum())
        runs = int(np.sum(signs[1:] != signs[:-1])) + bool(signs.size)
        testable = chance_of_so_few(2, above, below) < _LEVEL
        rows.append(
            {
                "series": name,
                "points": signs.size,
                "above": above,
                "runs": runs,
                "expected_runs": 1 + 2 * above * below / max(signs.size, 1),
                "p_value": chance_of_so_few(runs, above, below) if testable else math.nan,
            }
        )
    return {column: [row[column] for row in rows] for column in rows[0]}, _check(rows)


def _check(rows: list[dict[str, Any]]) -> Check:
    def listed(chosen: list[dict[str, Any]]) -> str:
        return ", ".join(f"'{row['series']}' (p = {row['p_value']:.2g})" for row in chosen)

    faults = []
    if patterned := [row for row in rows if row["p_value"] < _LEVEL]:
        faults.append(
            f"The residuals of {listed(patterned)} change sign too seldom, with p below {_LEVEL}. "
            "Look for a trend that the fit misses, or a change in catchability."
        )
    if short := [f"'{row['series']}'" for row in rows if math.isnan(row["p_value"])]:
        faults.append(f"Too few points to test in {', '.join(short)}.")
    if faults:
        return Check("Runs test", "warn", " ".join(faults))
    return Check("Runs test", "pass", f"no pattern in the signs of {listed(rows)}")
