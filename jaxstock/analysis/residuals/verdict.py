"""Tests of whether each series of residuals is independent and standard normal."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.core.check import Check

Columns = Mapping[str, np.ndarray]
_FEWEST = 5
_LAGS = 4
# Nearer to 1, the share that is left would be mostly the error of its own approximation.
_MOST_ABSORBED = 0.9
_WARN, _FAIL = 0.05, 0.001
# For each check: its columns of p-values, the statistic shown with each, and what to try.
_CHECKS = {
    "Bias": (
        {"p_bias": "mean"},
        "The predictions are off on one side. Look for a trend or a level that the model lacks.",
    ),
    "Spread": (
        {"p_spread": "sd"},
        "Their sd should be 1. Estimate the variance or dispersion, or revise the sample sizes.",
    ),
    "Normality": (
        {"p_normality": "largest"},
        "Look for outliers in the quantile plot, or try a distribution with other tails.",
    ),
    "Autocorrelation": (
        {"p_autocorrelation": "autocorrelation", "p_group_correlation": "group_correlation"},
        "Errors follow their neighbours. Add a process that varies, or correlate the errors.",
    ),
    "Trend": (
        {"p_trend": "correlation_with_time"},
        "The series drifts away from the model. Look for a change in catchability or in M.",
    ),
    "Groups": (
        {"p_groups": "largest_group_mean"},
        "Some ages or bins are off in most years. Try another selectivity, growth or M.",
    ),
}


def by_series(table: Columns) -> dict[str, dict[str, np.ndarray]]:
    """The rows of each series that have a residual. Only those in `tested` allow for leverage."""
    found, table = np.isfinite(table["residual"]), {"tested": table["residual"], **table}
    return {
        str(name): {key: column[found & (table["series"] == name)] for key, column in table.items()}
        for name in dict.fromkeys(table["series"])
    }


def correlations(residuals: np.ndarray, runs: np.ndarray, lags: int) -> tuple[Any, Any]:
    """The autocorrelation at each lag within runs of equal labels, and its number of pairs."""
    order = np.argsort(runs, kind="stable")
    centred, runs = (residuals - residuals.mean())[order], runs[order]
    paired = [(lag, runs[lag:] == runs[:-lag]) for lag in range(1, lags + 1)]
    sums = np.array([(centred[lag:] * centred[:-lag])[same].sum() for lag, same in paired])
    return sums / (centred @ centred or math.nan), np.array([same.sum() for _, same in paired])


def statistics(table: Columns, absorbed: Mapping[str, float] | None = None) -> dict[str, list[Any]]:
    """A row for each series. What cannot be tested is NaN.

    `absorbed` has the share of a drift in each series that the fit would absorb.
    """
    rows = []
    for name, own in by_series(table).items():
        if (kept := np.isfinite(own["tested"])).any() or not kept.size:
            own = {key: column[kept] for key, column in own.items()}
            rows.append({"series": name, **_tested(own, (absorbed or {}).get(name, 0.0))})
    names = ["series", "count"]
    names += [name for tests, _ in _CHECKS.values() for p in tests for name in (tests[p], p)]
    return {name: [row.get(name, math.nan) for row in rows] for name in names}


def _tested(rows: Columns, absorbed: float) -> dict[str, Any]:
    from scipy import stats

    residuals = rows["tested"]
    count = residuals.size
    if count < _FEWEST or not np.ptp(residuals):
        return {"count": count}
    mean, sd = residuals.mean(), residuals.std(ddof=1)
    # An sd that was estimated has already shrunk to the plain residuals, so either may be near 1.
    scale = min(sd, rows["residual"].std(ddof=1), key=lambda value: abs(value - 1))
    spread, squares = stats.chi2(count - 1), (count - 1) * scale**2
    found = {
        "count": count,
        "mean": mean,
        "p_bias": 2 * stats.t.sf(abs(mean) / sd * math.sqrt(count), count - 1),
        "sd": scale,
        "p_spread": 2 * min(spread.cdf(squares), spread.sf(squares)),
        "largest": residuals[np.abs(residuals).argmax()],
        # Shapiro and Wilk's p-value is only tabulated so far.
        "p_normality": (stats.shapiro if count <= 5000 else stats.normaltest)(residuals).pvalue,
    }
    lags = min(_LAGS, max(1, np.unique(rows["group"], return_counts=True)[1].max() // 5))
    found["autocorrelation"], found["p_autocorrelation"] = _ljung_box(
        residuals, rows["group"], lags
    )
    if np.ptp(rows["time"]):
        found["correlation_with_time"], found["p_trend"] = _trend(rows, absorbed)
    groups = [residuals[rows["group"] == group] for group in np.unique(rows["group"])]
    if 1 < len(groups) <= count / 2:
        found["largest_group_mean"] = max(map(np.mean, groups), key=abs)
        found["p_groups"] = stats.f_oneway(*groups).pvalue
    if np.ptp(rows["group"]):
        order = np.argsort(rows["group"], kind="stable")
        across = _ljung_box(residuals[order], rows["time"][order], 1)
        found["group_correlation"], found["p_group_correlation"] = across
    return found


@np.errstate(all="ignore")
def _trend(rows: Columns, absorbed: float) -> tuple[float, float]:
    """The correlation with time, and its p-value.

    The stock's own trend takes up much of a survey's drift, so what is left is all the less likely
    by chance. That makes a score test. A series that the fit follows closely has too little left.
    """
    from scipy import stats

    count = rows["time"].size
    degrees = count - 2 - np.sum(rows.get("leverage", 0.0)) + absorbed
    if not (degrees > (count - 2) / 2 and absorbed < _MOST_ABSORBED):
        return stats.pearsonr(rows["time"], rows["tested"])
    correlation = np.corrcoef(rows["time"], rows["residual"])[0, 1]
    score = abs(correlation) * np.sqrt(degrees / (1 - correlation**2) / (1 - absorbed))
    return correlation, 2 * stats.t.sf(score, degrees)


def _ljung_box(residuals: np.ndarray, runs: np.ndarray, lags: int) -> tuple[float, float]:
    """The correlation at lag 1, and the p-value of all the lags."""
    from scipy import stats

    (found, pairs), count = correlations(residuals, runs, lags), residuals.size
    if pairs[0] < _FEWEST - 1:
        return math.nan, math.nan
    statistic = count * (count + 2) * (found**2 / pairs).sum()
    return found[0] * (count - 1) / pairs[0], stats.chi2.sf(statistic, lags)


def checks(tests: Mapping[str, list[Any]]) -> list[Check]:
    """Each p-value is multiplied by the number of tests in its check, after Bonferroni."""
    found = []
    for name, (columns, advice) in _CHECKS.items():
        results = sorted(
            (p, f"'{series}' has {statistic.replace('_', ' ')} {value:.2f}")
            for column, statistic in columns.items()
            for series, value, p in zip(
                tests["series"], tests[statistic], tests[column], strict=True
            )
            if not math.isnan(p)
        )
        if not results:
            continue
        adjusted = [(min(1.0, p * len(results)), words) for p, words in results]
        least = adjusted[0][0]
        if least >= _WARN:
            found.append(Check(name, "pass", f"no fault found; the least p is {least:.2g}"))
            continue
        faults = ", ".join(f"{words} (p = {p:.2g})" for p, words in adjusted[:5] if p < _WARN)
        limit = _FAIL if least < _FAIL else _WARN
        status: Any = "fail" if least < _FAIL else "warn"
        found.append(Check(name, status, f"{faults}, with p below {limit}. {advice}"))
    untested = [
        f"'{series}'"
        for series, p in zip(tests["series"], tests["p_normality"], strict=True)
        if math.isnan(p)
    ]
    if untested:
        message = f"{', '.join(untested)} could not be tested, for want of {_FEWEST} residuals."
        found.append(Check("Sample size", "warn", message))
    return found
