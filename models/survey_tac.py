"""TACs straight from a survey (Kanneworff and Wieland 2003). See docs/advice.md."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import tools
from jaxstock.models.common.arguments import require
from jaxstock.models.common.series import YEAR

__all__ = ["tac"]

Columns = dict[str, np.ndarray]
_TABLE = js.Table(
    {
        "year": YEAR,
        "catch_kt": js.Column(minimum=0, missing="keep"),
        "total_biomass_kt": js.Column(positive=True, default=math.nan),
        "cv_percent": js.Column(minimum=0, maximum=1000, missing="keep"),
        "fishable_biomass_kt": js.Column(positive=True, missing="keep"),
        "end_effect_percent": js.Column(minimum=0, maximum=100, missing="keep"),
        "age2_index": js.Column(minimum=0, missing="keep"),
        "age3_length_mm": js.Column(positive=True, missing="keep"),
        "age3_retained": js.Column(minimum=0, maximum=1, missing="keep"),
    },
    key=("year",),
    consecutive="year",
)
_CARRIED = ("cv_percent", "end_effect_percent", "age3_length_mm", "age3_retained")


def tac(
    table: Any,
    *,
    window: int = 5,
    forecast_window: int = 12,
    recruit_window: int = 10,
    standard_errors: float = 2.0,
    natural_mortality: float = 1.3,
    weight_a: float = 0.00067,
    weight_b: float = 2.96,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> js.Result:
    """The TAC for the year after each survey, and one more from forecast biomass.

    The exploitation rate is the mean of `window` years, and of up to `forecast_window` years for
    the forecast. A last row with no total biomass is that forecast; otherwise one is added.
    """
    for name, years in (
        ("window", window),
        ("forecast_window", forecast_window),
        ("recruit_window", recruit_window),
    ):
        require(name, years, 1, whole=True)
    require("standard_errors", standard_errors, 0)
    require("natural_mortality", natural_mortality, 0)
    require("weight_a", weight_a, 0, strict=True)
    require("weight_b", weight_b, 0, strict=True)
    rows = tools.read(table, _TABLE, "survey", decimal, columns, mappable=True)
    rows.refuse(
        rows["catch_kt"] > rows["fishable_biomass_kt"],
        "a catch of {catch_kt} from a fishable biomass of {fishable_biomass_kt} is a harvest rate "
        "above 1. Check the units.",
    )
    rows.refuse(
        rows["fishable_biomass_kt"] > rows["total_biomass_kt"],
        "fishable biomass exceeds total biomass. Correct one.",
    )
    if rows.size < max(window, recruit_window + 1):
        raise js.InputError(
            f"{rows.source} has {rows.size} years: too few for an averaging window of {window} and "
            f"{recruit_window} earlier years of recruits. Add years, or shorten the windows."
        )
    data, regression = _with_forecast(dict(rows), forecast_window)
    rate = data["catch_kt"] / data["fishable_biomass_kt"]
    mean_rate = _trailing_mean(rate, window)
    mean_rate[-1] = rate[-forecast_window:].mean()
    difference = data["age2_index"] - np.append(
        math.nan, _trailing_mean(data["age2_index"], recruit_window)[:-1]
    )
    weight = weight_a * data["age3_length_mm"] ** weight_b
    recruits = difference * weight * math.exp(-natural_mortality) * data["age3_retained"]
    corrected = data["fishable_biomass_kt"] * (1 - data["end_effect_percent"] / 100)
    lower = corrected * (1 - standard_errors * data["cv_percent"] / 100)
    result = {
        "year": data["year"],
        "tac_lower": np.maximum(lower + recruits, 0) * mean_rate,
        "tac_point": np.maximum(corrected + recruits, 0) * mean_rate,
        "tac_year": data["year"] + 1,
        "forecast": data["year"] == data["year"][-1],
        "fishable_biomass_kt": data["fishable_biomass_kt"],
        "exploitation_rate": mean_rate,
        "age2_difference": difference,
        "recruit_term_kt": recruits,
    }
    keep = np.isfinite(result["tac_point"])
    if not keep.any():
        raise js.InputError(
            f"{rows.source}: no year has every value that a TAC needs, with enough earlier years. "
            "Fill in the empty cells."
        )
    lacking = ", ".join(
        map(str, data["year"][np.isnan(result["tac_lower"]) & (np.cumsum(keep) > 0)])
    )
    checks = (
        [js.Check("Years", "warn", f"empty cells leave no TAC, or no lower one, from {lacking}.")]
        if lacking
        else []
    )
    result = {name: values[keep] for name, values in result.items()}
    tables: dict[str, Any] = {"tac": result}
    layers = [
        js.Layer("bars", rows["year"], rows["catch_kt"], label="Catch"),
        js.Layer("line", result["tac_year"], result["tac_point"], label="TAC, point estimate"),
        js.Layer("line", result["tac_year"], result["tac_lower"], label="TAC, lower limit"),
    ]
    charts = [js.Chart("TAC and catch", "Fishing year", "Catch (kt)", layers, from_zero=True)]
    if regression:
        x, y = regression.pop("age2"), regression.pop("biomass")
        tables["forecast_regression"] = {name: [value] for name, value in regression.items()}
        line = js.Layer(
            "line",
            np.sort(x),
            regression["intercept"] + regression["slope"] * np.sort(x),
            label="Regression",
        )
        charts.append(
            js.Chart(
                "Biomass from age 2",
                "Age-2 index (billions)",
                "Fishable biomass two years later (kt)",
                [line, js.Layer("points", x, y, label="Surveys")],
            )
        )
    return js.Result(
        "tac", "Survey-based TAC", tables, checks=[*checks, *rows.notes], charts=charts
    )


def _trailing_mean(values: np.ndarray, window: int) -> np.ndarray:
    """The mean of the `window` values that end at each one."""
    return np.append(
        np.full(window - 1, math.nan), np.convolve(values, np.ones(window) / window, "valid")
    )


def _with_forecast(data: Columns, forecast_window: int) -> tuple[Columns, dict[str, Any]]:
    """The table with a last, forecast row whose empty cells are filled as the paper fills them."""
    total, fishable = data["total_biomass_kt"], data["fishable_biomass_kt"]
    given = np.isnan(fishable[-1]) or (np.isnan(total[-1]) and not np.isnan(total[-2]))
    data = {
        name: values.copy() if given else np.append(values, math.nan)
        for name, values in data.items()
    }
    data["year"] = np.arange(data["year"].size) + int(data["year"][0])

    def fill(name: str, value: float) -> None:
        if np.isnan(data[name][-1]):
            data[name][-1] = value

    # A year with no age-3 length had no age analysis, so its age-2 index is only a filler.
    measured = np.where(np.isnan(data["age3_length_mm"]), math.nan, data["age2_index"])
    x, y = measured[:-3], data["fishable_biomass_kt"][2:-1]
    x, y = x[~np.isnan(x + y)], y[~np.isnan(x + y)]
    regression = {}
    if x.size >= 3 and np.ptp(x) and np.ptp(y):
        slope, intercept = np.polyfit(x, y, 1)
        forecast = intercept + slope * data["age2_index"][-3]
        regression = {
            "intercept": intercept,
            "slope": slope,
            "r_squared": np.corrcoef(x, y)[0, 1] ** 2,
            "years": x.size,
            "forecast_kt": forecast,
            "age2": x,
            "biomass": y,
        }
        fill("fishable_biomass_kt", forecast if forecast > 0 else math.nan)
    for name in _CARRIED:
        fill(name, data[name][-2])
    fill("age2_index", data["age2_index"][-6:-1].mean())
    rates = (data["catch_kt"] / data["fishable_biomass_kt"])[:-1]
    fill("catch_kt", rates[-max(forecast_window - 1, 1) :].mean() * data["fishable_biomass_kt"][-1])
    return data, regression
