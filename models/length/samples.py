"""The table of lengths, as proportions in even bins.

The arrays have a row a year. With several series, they have a first axis for those too.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import series_names

_MOST_BINS = 2_000


def prepare(rows: js.Rows, years: np.ndarray) -> dict[str, Any]:
    """The samples, on the model's years and, if it has one, the year after."""
    edges, column = _bins(rows)
    rows.refuse(
        (rows["year"] < years[0]) | (rows["year"] > years[-1] + 1),
        f"year {{year}} is outside the model's years, {years[0]} to {years[-1]}. "
        "Remove the row, or extend the catches.",
    )
    years = np.arange(years[0], max(years[-1], rows["year"].max()) + 1)
    # The rows are sorted by series, so the usual single series is quick to tell.
    names: tuple[str, ...] = (str(rows["series"][0]),)
    shape: tuple[int, ...] = years.shape
    row = rows["year"] - years[0]
    if rows["series"][-1] != names[0]:
        names = series_names(rows)
        shape = (len(names), years.size)
        row = row + years.size * np.searchsorted(names, rows["series"])
    counts = np.zeros((math.prod(shape), edges.size - 1))
    counts[row, column] = rows["count"]
    totals = counts.sum(axis=1)
    if not totals.any():
        raise js.InputError(f"{rows.source}: every count is zero. The model needs length samples.")
    month, size = _one_a_sample(rows, "month", row, np.full(totals.size, 5.0)), totals.copy()
    size = _one_a_sample(rows, "sample_size", row, size)
    seen = (totals > 0) & (size > 0)
    for name in np.compress(~seen.reshape(len(names), -1).any(axis=1), names):
        whose = f" of '{name}'" * (len(names) > 1)
        raise js.InputError(
            f"{rows.source}: every sample{whose} has a count or a sample_size of zero. "
            "Correct those rows, or remove them."
        )
    months = np.unique(month[seen])
    when = np.where(seen, month, months[0])[:, None] == months
    return {
        "length_series": names,
        "sample_year": years,
        "edges": edges,
        "proportions": (counts / np.where(totals > 0, totals, 1)[:, None]).reshape(*shape, -1),
        "sample_seen": seen.astype(float).reshape(shape),
        "sample_size": size.reshape(shape),
        # Lengths at age are worked out once for each month that has a sample.
        "times": (months - 0.5) / 12,
        "sample_time": when.astype(float).reshape(*shape, -1),
    }


def quantiles(data: Mapping[str, Any], levels: Any, chosen: Any = 1.0) -> np.ndarray:
    """Quantiles of length, in the mean of the `chosen` samples."""
    weight = data["sample_seen"] * chosen
    pooled = weight.ravel() @ data["proportions"].reshape(weight.size, -1)
    return np.interp(levels, np.cumsum(np.append(0, pooled)) / pooled.sum(), data["edges"])


def midpoints(data: Mapping[str, Any]) -> Any:
    return (data["edges"][1:] + data["edges"][:-1]) / 2


def _one_a_sample(rows: js.Rows, name: str, row: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each sample's value of a column, in place of its default in `values`."""
    given = ~np.isnan(rows[name])
    values[row[given][::-1]] = rows[name][given][::-1]
    rows.refuse(
        given & (rows[name] != values[row]),
        f"{name} differs within year {{year}}. The model takes one sample a year of each series: "
        "tell the samples apart in a column named series.",
    )
    return values


def _bins(rows: js.Rows) -> tuple[np.ndarray, np.ndarray]:
    """The edges of evenly spaced bins, and each row's bin."""
    lengths, frequency = np.unique(rows["length"], return_counts=True)
    if lengths.size < 3:
        raise js.InputError(f"{rows.source} has fewer than three length bins.")
    gaps = np.diff(lengths)
    # The commonest gap and length are the grid, so that the odd row out gets the blame.
    widths, which = np.unique(gaps.round(6), return_inverse=True)
    width = widths[np.argmax(np.bincount(which, np.minimum(frequency[1:], frequency[:-1])))]
    near = gaps[np.abs(gaps - width) <= 0.02 * width]
    width = near.mean() if width > 0 else math.nan
    steps = (rows["length"] - lengths[:-1][gaps == near[near.size // 2]][0]) / width
    uneven = f"the bins are uneven: length {{length}} does not fit a spacing of {width:g}."
    rows.refuse(~(np.abs(steps - steps.round()) < 0.02), f"{uneven} Use bins of one width.")
    column = (steps.round() - steps.round().min()).astype(int)
    count = column.max() + 1
    if count > _MOST_BINS:
        raise js.InputError(f"{rows.source} spans {count:,} bins; the limit is {_MOST_BINS:,}.")
    spans = (gaps / width).round()
    coarse = (spans[2:] > 1) & (spans[2:] == spans[1:-1]) & (spans[2:] == spans[:-2])
    stray: Any = (
        lengths[[0 if np.argmax(spans) < spans.size / 2 else -1]]
        if spans.max() > lengths.size
        else []
    )
    rows.refuse(
        np.isin(rows["length"], [*lengths[1:-2][coarse], *stray]),
        f"{uneven} Use bins of one width, and list any run of empty ones with a count of 0.",
    )
    return lengths[0] + width * (np.arange(count + 1) - 0.5), column
