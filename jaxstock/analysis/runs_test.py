"""The runs test of each index's residuals, as a table and a verdict."""

import math
from collections.abc import Mapping
from typing import Any

from jaxstock.analysis.hooks import Index
from jaxstock.core.check import Check
from jaxstock.fisheries.sign_runs import LEVEL, count_runs


def runs_test(indices: Mapping[str, Index]) -> tuple[dict[str, Any], Check]:
    """A row for each index, and the verdict. The p-value is NaN where no order could fail."""
    rows = [
        {"series": name, **count_runs(index.observed - index.fitted)._asdict()}
        for name, index in indices.items()
    ]
    return {column: [row[column] for row in rows] for column in rows[0]}, _check(rows)


def _check(rows: list[dict[str, Any]]) -> Check:
    def listed(chosen: list[dict[str, Any]]) -> str:
        return ", ".join(f"'{row['series']}' (p = {row['p_value']:.2g})" for row in chosen)

    faults = []
    if patterned := [row for row in rows if row["p_value"] < LEVEL]:
        faults.append(
            f"The residuals of {listed(patterned)} change sign too seldom, with p below {LEVEL}. "
            "Look for a trend that the fit misses, or a change in catchability."
        )
    if short := [f"'{row['series']}'" for row in rows if math.isnan(row["p_value"])]:
        faults.append(f"Too few points to test in {', '.join(short)}.")
    if faults:
        return Check("Runs test", "warn", " ".join(faults))
    return Check("Runs test", "pass", f"no pattern in the signs of {listed(rows)}")
