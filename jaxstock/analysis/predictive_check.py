"""Posterior predictive checks: whether simulated data look like the real ones."""

from typing import Any

import numpy as np

from jaxstock.analysis import common, hooks
from jaxstock.analysis.sampling.pointwise import Replicated, replicated
from jaxstock.analysis.sampling.posterior import Posterior, faults_of, fit_behind, positions_of
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.fitting.fit import on_its_device, x_axis_label
from jaxstock.io.result import Result

_WARN = 0.05
# A failure needs the real data to be beyond every one of at least so many replicates.
_LEAST_TO_FAIL = 1_000
_FEWEST_PAIRS = 4
_MOST_PANELS = 30
_REMEDIES = {
    "misfit": "Revise the spread or the sample sizes, or look for what the model cannot follow.",
    "autocorrelation": "Errors follow their neighbours. Add a process that varies.",
}


@on_its_device
def predictive_check(posterior: Posterior, *, draws: int = 1000, seed: int = 0) -> Result:
    """Simulate each marked series at draws from the posterior, and set the real one beside them.

    - `posterior` is the result of `js.sample`.
    - `draws` is how many of its draws to use, evenly spaced.
    - `seed` sets the simulated data.

    For each series the table has the share of replicates whose misfit, and whose autocorrelation,
    is at least that of the real data. A share near 0 or 1 shows a fault.
    `tables["predictions"]` has each observation with its 95% predictive interval.
    """
    if not isinstance(posterior, Posterior):
        raise InputError(f"This needs the result of js.sample, not a {type(posterior).__name__}.")
    require_count("draws", draws, 100)
    fit, positions = fit_behind(posterior), positions_of(posterior)
    chosen = np.linspace(0, len(positions) - 1, min(draws, len(positions))).round().astype(int)
    series, notes = replicated(fit, positions[chosen], seed)
    if not series:
        raise hooks.NotApplicable(
            "A predictive check needs marked observations. Mark them with "
            "jaxstock.distributions.observe."
        )
    predictions = {name: _predictions(name, one) for name, one in series.items()}
    rows = [_row(name, one, predictions[name]) for name, one in series.items() if one.tested]
    columns = ("series", "count", "inside_95", *(f"p_{name}" for name in _REMEDIES))
    parts = list(predictions.values())
    tables: dict[str, Any] = {
        "predictive_check": {column: [row[column] for row in rows] for column in columns},
        "predictions": {k: np.concatenate([part[k] for part in parts]) for k in parts[0]},
    }
    checks = [check for name in _REMEDIES if (check := _check(name, rows, chosen.size))]
    return common.result_of(
        fit,
        "predictive_check",
        "Posterior predictive check",
        tables,
        [*checks, *notes, *faults_of(posterior)],
        _charts(series, predictions),
        details={"draws": int(chosen.size), "seed": seed},
    )


def _predictions(name: str, series: Replicated) -> dict[str, np.ndarray]:
    lower, median, upper = np.quantile(series.replicates, (0.025, 0.5, 0.975), axis=0)
    return {
        "series": np.full(series.time.size, name),
        "time": series.time,
        "group": series.group,
        "observed": series.observed,
        "median": median,
        "lower": lower,
        "upper": upper,
    }


def _row(name: str, series: Replicated, bands: dict[str, np.ndarray]) -> dict[str, Any]:
    real, simulated = series.log_density.sum(axis=1), series.replicate_log_density.sum(axis=1)
    correlations = _autocorrelations(series)
    return {
        "series": name,
        "count": series.observed.size,
        "inside_95": np.mean(
            (bands["lower"] <= series.observed) & (series.observed <= bands["upper"])
        ),
        "p_misfit": _share_beyond(-simulated, -real),
        "p_autocorrelation": _share_beyond(*np.split(correlations, 2)),
    }


def _share_beyond(simulated: np.ndarray, real: Any) -> float:
    """Ties count half."""
    return float(np.mean(np.sign(simulated - real) + 1) / 2)


@np.errstate(all="ignore")
def _autocorrelations(series: Replicated) -> np.ndarray:
    """At lag 1 within groups, of each draw's ranked errors: the replicates', then the real ones.

    Errors about each draw's own expectation are fair even to data that the fit follows closely.
    """
    from scipy.stats import rankdata

    order = np.lexsort((series.time, series.group))
    errors = np.vstack([series.replicates - series.expected, series.observed - series.expected])
    ranks = rankdata(errors[:, order], axis=0)
    ranks -= ranks.mean()
    paired = (np.diff(series.group[order]) == 0) & (np.diff(series.time[order]) > 0)
    if paired.sum() < _FEWEST_PAIRS:
        return np.full(len(ranks), np.nan)
    return (ranks[:, 1:] * ranks[:, :-1])[:, paired].mean(axis=1) / (ranks**2).mean(axis=1)


def _check(name: str, rows: list[dict[str, Any]], draws: int) -> Check | None:
    shares = {row["series"]: row[f"p_{name}"] for row in rows if not np.isnan(row[f"p_{name}"])}
    if not shares:
        return None
    tails = {series: min(share, 1 - share) for series, share in shares.items()}
    # Two-sided, and after Bonferroni.
    odd = [series for series, tail in tails.items() if 2 * len(tails) * tail < _WARN]
    if not odd:
        least = min(tails, key=lambda series: tails[series])
        message = f"no fault found; the most extreme p is {shares[least]:.2g}, for '{least}'"
        return Check(name.capitalize(), "pass", message)
    faults = ", ".join(
        f"'{series}' has {'more' if shares[series] < 0.5 else 'less'} than "
        f"{1 - tails[series]:.1%} of its replicates"
        for series in odd
    )
    fails = min(tails.values()) == 0 and draws >= _LEAST_TO_FAIL
    return Check(name.capitalize(), "fail" if fails else "warn", f"{faults}. {_REMEDIES[name]}")


def _charts(series: dict[str, Replicated], predictions: dict[str, Any]) -> list[Chart]:
    charts = []
    for name, rows in predictions.items():
        groups, layers = np.unique(rows["group"]), []
        for group in groups[:_MOST_PANELS]:
            own = np.flatnonzero(rows["group"] == group)
            own = own[np.argsort(rows["time"][own], kind="stable")]
            word = "Bin" if series[name].is_composition else "Group"
            x, panel = rows["time"][own], f"{word} {group:g}" if groups.size > 1 else ""
            band = {"lower": rows["lower"][own], "upper": rows["upper"][own]}
            layers += [
                Layer("line", x, rows["median"][own], **band, label="Replicates", panel=panel),
                Layer("points", x, rows["observed"][own], label="Observed", panel=panel),
            ]
        time = x_axis_label(np.floor(rows["time"]).astype(int))
        caption = "The band holds 95% of the replicates, and should hold most of the points."
        title = f"Predictions of {name}"
        charts.append(
            Chart(title, time if time == "Year" else "Row", name, layers, caption=caption)
        )
    return charts
