"""The length model's tables, settings and parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import (
    CATCH,
    MIN_SIGMA,
    OBSERVATION,
    SERIES,
    SIMULATION_SIGMA,
    YEAR,
    indices,
    on_years,
    rows_of,
)

_MOST_BINS = 2_000

TABLES = {
    "catch": CATCH,
    "survey": js.Table(
        {
            "year": YEAR,
            "index": OBSERVATION,
            "series": SERIES,
            "catch_before": js.Column(default=0.0, minimum=0),
        },
        key=("series", "year"),
    ),
    "lengths": js.Table(
        {
            "year": YEAR,
            "length": js.Column(positive=True),
            "count": js.Column(minimum=0),
            "month": js.Column("month", default=math.nan),
            "sample_size": js.Column(default=math.nan, minimum=0),
        },
        key=("year", "length"),
        wide=("length", "count"),
    ),
    "fishing_rate": js.Table({"year": YEAR, "rate": OBSERVATION}, key=("year",), optional=True),
}

SETTINGS = {
    "ages": js.Setting(4, minimum=2, maximum=200),
    "plus_group": False,
    "mean_mortality": js.Setting(0.6, positive=True),
    "weight_a": js.Setting(0.002257082, positive=True),
    "weight_b": js.Setting(2.609395004, positive=True),
    "recruitment_variance": js.Setting(4.0, positive=True),
    "mortality_variance": js.Setting(0.4, positive=True),
    "estimate_variances": False,
    "max_sample_size": js.Setting(400.0, positive=True),
    "min_sigma": MIN_SIGMA,
    "length_first_guess": js.Setting(10.6, positive=True),
    "fishing_rate_guess": js.Setting(0.4, positive=True),
    "female_50": js.Setting(19.71, positive=True),
    "female_slope": js.Setting(0.89, positive=True),
    "simulation_sigma": SIMULATION_SIGMA,
}


def prepare(tables: Mapping[str, js.Rows], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every series on the catch table's years, with a mask of where it is observed."""
    catch, survey = tables["catch"], tables["survey"]
    years = catch["year"]
    if not catch["catch"].any():
        raise js.InputError(
            f"{catch.source}: every catch is zero, so nothing sets the stock's size."
        )
    observed = indices(survey, years)
    rates = tables["fishing_rate"]
    rates.refuse(
        catch["catch"][rows_of(rates, years)] == 0,
        "year {year} has a fishing rate but no catch. Remove the rate, or correct the catch.",
    )
    survey.refuse(
        survey["catch_before"] > catch["catch"][rows_of(survey, years)],
        "catch_before {catch_before} is more than the whole catch of {year}. Correct it.",
    )
    rate, rate_seen = on_years(rates, "rate", years)
    return {
        **settings,
        "year": years,
        "in_use": np.ones(years.size),
        "catch": catch["catch"],
        **observed,
        "catch_before": on_years(survey, "catch_before", years, observed["series"], fill=0.0)[0],
        "rate": rate,
        "rate_seen": rate_seen,
        **_samples(tables["lengths"], years),
    }


def _samples(rows: js.Rows, years: np.ndarray) -> dict[str, Any]:
    edges, column = _bins(rows)
    row = rows_of(rows, years)
    counts = np.zeros((years.size, edges.size - 1))
    counts[row, column] = rows["count"]
    totals = counts.sum(axis=1)
    if not totals.any():
        raise js.InputError(f"{rows.source}: every count is zero. The model needs length samples.")
    yearly = {}
    for name, default in (("month", 5.0), ("sample_size", totals)):
        given = ~np.isnan(rows[name])
        yearly[name] = np.full(years.size, default)
        yearly[name][row[given][::-1]] = rows[name][given][::-1]
        rows.refuse(
            given & (rows[name] != yearly[name][row]),
            f"{name} differs within year {{year}}. The model takes one sample a year.",
        )
    seen = (totals > 0) & (yearly["sample_size"] > 0)
    months = np.unique(yearly["month"][seen])
    return {
        "edges": edges,
        "proportions": counts / np.where(totals > 0, totals, 1)[:, None],
        "sample_seen": seen.astype(float),
        "sample_size": yearly["sample_size"],
        # Lengths at age are worked out once for each month that has a sample.
        "times": (months - 0.5) / 12,
        "sample_time": (np.where(seen, yearly["month"], months[0])[:, None] == months).astype(
            float
        ),
    }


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


def parameters(data: Mapping[str, Any]) -> dict[str, js.Parameter]:
    years, random = data["year"], data["estimate_variances"]
    declared = {
        "log_recruitment": js.Parameter(7.0),
        "length_first": js.Parameter(10.6, 5, 16),
        "length_last": js.Parameter(21.0, 16, 30),
        "rho": js.Parameter(0.7, 0.2, 0.99),
        "length_sd": js.Parameter(1.5, 0.3, 4),
        "length_sd_slope": js.Parameter(0.1, 0, 2),
        "selectivity_slope": js.Parameter(0.6, 0.05, 5, phase=2),
        "selectivity_50": js.Parameter(16.0, 8, 30),
        "recruitment_dev": js.Deviations(years.size, labels=years, random=random),
        "mortality_dev": js.Deviations(years.size, labels=years, phase=2, random=random),
    }
    if random:
        # The fixed penalties have no factor of a half, so their variances are twice the true ones.
        for process in ("recruitment", "mortality"):
            start = 0.5 * math.log(data[f"{process}_variance"] / 2)
            declared[f"log_{process}_sd"] = js.Parameter(start, -5, 2, phase=2)
    return declared
