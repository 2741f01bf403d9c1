"""A fit's indices by name, their checks and their charts. All read the reported `fitted_index`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.fisheries.sign_runs import LEVEL, count_runs
from jaxstock.models.common.charts import fit_charts
from jaxstock.models.common.indices.observation import given_sd

Values = Mapping[str, Any]
# A CV of 5: more likely a percentage, or the error of the index rather than of its log.
_LARGEST_USUAL_ERROR = 1.8


def by_name(values: Values, data: Values) -> dict[str, tuple[Any, Any, Any]]:
    """Each series' years, observations (NaN where there is none) and fitted values."""
    years = data["index_year"]
    observed = np.where(data["index_seen"] > 0, data["index"], np.nan)
    fitted = np.asarray(values["fitted_index"])
    return {
        name: (years[kept], observed[row, kept], fitted[row, kept])
        for row, (name, kept) in enumerate(zip(data["series"], _own_slots(data), strict=True))
    }


def _own_slots(data: Values) -> np.ndarray:
    """A slot in each of the model's years, and those of the rest that the series uses."""
    years = data["index_year"]
    usual = np.isin(years, data["year"]) & np.r_[True, np.diff(years) > 0]
    return usual | (data.get("index_given", data["index_seen"]) > 0)


def checks(values: Values, data: Values) -> list[js.Check]:
    """Warnings about each series: too short, too early, its errors, and a missed trend."""
    found = []
    residuals = np.log(data["index"] / np.where(data["index_seen"] > 0, values["fitted_index"], 1))
    for row, name in enumerate(data["series"]):
        seen = data["index_seen"][row] > 0
        problems = {"Residuals": _missed_trend(residuals[row, seen])}
        if seen.sum() == 1:
            problems["Series"] = "has one observation, which only sets its q. Check its spelling."
        if (data["index_year"][seen] < data["year"][0]).any():
            problems["Timing"] = (
                f"has a point before the catches begin, which is compared with the stock as "
                f"{data['year'][0]} opens. To model that year, add its catch, even if zero."
            )
        if name in data.get("weighted_series", ()):
            sd = given_sd(values, data)[row, seen]
            problems["Index errors"] = _doubtful_errors(residuals[row, seen], sd)
        found += [js.Check(k, "warn", f"'{name}' {text}") for k, text in problems.items() if text]
    return found


def _missed_trend(residuals: np.ndarray) -> str:
    """A runs test: whether the residuals change sign too seldom."""
    found = count_runs(residuals)
    if not found.p_value < LEVEL:
        return ""
    pattern = (
        f"has {found.runs} runs of one sign where {found.expected_runs:.0f} are expected"
        if found.runs > 1
        else f"has all its {found.points} residuals of one sign"
    )
    return f"{pattern} (p = {found.p_value:.2g}, below {LEVEL}). The fit misses its trend."


def _doubtful_errors(residuals: np.ndarray, sd: np.ndarray) -> str:
    given = ~np.isnan(sd)
    if not given.any():
        return ""
    if (usual := np.median(sd[given])) > _LARGEST_USUAL_ERROR and given.mean() > 0.5:
        return (
            f"has a median error of {usual:.3g} on the log scale, so it has almost no weight. "
            "A cv is a fraction, not a percentage, and se is the error of the log."
        )
    # The root mean square of n standard normals has a standard deviation near 1 / sqrt(2 n).
    ratio = math.sqrt(np.mean((residuals[given] / sd[given]) ** 2))
    if ratio > (limit := 1 + 3 / math.sqrt(2 * given.sum())):
        return (
            f"has residuals {ratio:.2g} times its errors, where chance allows {limit:.2g}, so the "
            "intervals are too narrow. Set extra_variance = true."
        )
    return ""


def charts(fit: js.Fit, unit: str = "Index (survey units)") -> list[js.Chart]:
    """Fits, with 95% bars where errors were given, and residuals."""
    data = fit.data
    times = data["index_year"] + np.nan_to_num(data.get("index_time", 0))
    times = np.broadcast_to(times, data["index"].shape)
    sd = given_sd(fit.estimates, data) if "index_se" in data else None
    panels, own_times, errors = {}, {}, {}
    for row, (name, kept) in enumerate(zip(data["series"], _own_slots(data), strict=True)):
        arrays = (data["index"], fit.reported["fitted_index"], data["index_seen"])
        panels[name] = tuple(array[row, kept] for array in arrays)
        own_times[name] = times[row, kept]
        if sd is not None and name in data["weighted_series"]:
            errors[name] = sd[row, kept]
    return fit_charts("Index", unit, own_times, panels, errors)
