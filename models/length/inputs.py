"""The length model's tables and settings, and the data made from them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices, scenarios, series
from jaxstock.models.common.series import OBSERVATION, YEAR
from jaxstock.models.length import gears, parameters, samples, species, weighting

TABLES = {
    "catch": js.Table(
        {**series.CATCH.columns, "fleet": js.Column("text", default="fishery")},
        key=("year", "fleet"),
        consecutive="year",
    ),
    "survey": replace(
        indices.SURVEY,
        columns={**indices.SURVEY.columns, "catch_before": js.Column(default=math.nan, minimum=0)},
    ),
    "lengths": js.Table(
        {
            "year": YEAR,
            "length": js.Column(positive=True),
            "count": js.Column(minimum=0),
            "month": js.Column("month", default=math.nan),
            "sample_size": js.Column(default=math.nan, minimum=0),
            "series": js.Column("text", default="lengths", aliases=("fleet",)),
        },
        key=("series", "year", "length"),
        wide=("length", "count"),
    ),
    "fishing_rate": js.Table({"year": YEAR, "rate": OBSERVATION}, key=("year",), optional=True),
    "survey_se": indices.SURVEY_SE,
}

SETTINGS: dict[str, Any] = {
    **species.SETTINGS,
    "ages": js.Setting(4, minimum=2, maximum=200),
    "plus_group": False,
    "mean_mortality": js.Setting(0.6, positive=True),
    "weight_a": js.Setting(0.002257082, positive=True),
    "weight_b": js.Setting(2.609395004, positive=True),
    "recruitment_variance": js.Setting(4.0, positive=True),
    "mortality_variance": js.Setting(0.4, positive=True),
    "estimate_variances": False,
    "max_sample_size": js.Setting(400.0, positive=True),
    "min_sigma": series.MIN_SIGMA,
    "length_first_guess": js.Setting(math.nan, positive=True),
    "fishing_rate_guess": js.Setting(math.nan, positive=True),
    "female_50": js.Setting(19.71, positive=True),
    "female_slope": js.Setting(0.89, positive=True),
    "simulation_sigma": series.SIMULATION_SIGMA,
    "spawning": js.Setting("next-march", choices=("next-march", "january")),
    "recruitment": js.Setting("mean", choices=("mean", "beverton-holt", "ricker")),
    "length_likelihood": js.Setting(
        "robust", choices=("robust", "multinomial", "dirichlet-multinomial")
    ),
    **weighting.SETTINGS,
    **gears.SETTINGS,
    **indices.SETTINGS,
    **scenarios.SETTINGS,
}
_BY_NAME = {*gears.SETTINGS, *species.SETTINGS, "length_weights"}


def prepare(tables: Mapping[str, js.Rows], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every series on the catch table's years, with a mask of where it is observed."""
    data = {name: value for name, value in settings.items() if name not in _BY_NAME}
    data |= _catches(tables["catch"])
    years, rates = data["year"], tables["fishing_rate"]
    data |= indices.prepare(tables["survey"], tables["survey_se"], years, settings)
    rates.refuse(
        data["catch"][series.rows_of(rates, years)] == 0,
        "year {year} has a fishing rate but no catch. Remove the rate, or correct the catch.",
    )
    data["catch_before"] = _catch_before(tables["survey"], data)
    data["any_catch_before"] = bool(data["catch_before"].any())
    data["rate"], data["rate_seen"] = series.on_years(rates, "rate", years)
    data |= samples.prepare(tables["lengths"], years)
    data["year_after"] = bool(max(data["index_year"][-1], data["sample_year"][-1]) > years[-1])
    data |= gears.prepare(data, settings)
    return data | weighting.prepare(data, settings) | parameters.guesses(data, settings)


def _catches(rows: js.Rows) -> dict[str, Any]:
    """The whole catch of each year and, with several fleets, each one's share of it."""
    if not rows["catch"].any():
        raise js.InputError(
            f"{rows.source}: every catch is zero, so nothing sets the stock's size."
        )
    years = np.arange(rows["year"][0], rows["year"][-1] + 1)
    data = {"year": years, "in_use": np.ones(years.size)}
    if (rows["fleet"] == rows["fleet"][0]).all():
        return data | {"catch": rows["catch"], "fleets": (str(rows["fleet"][0]),)}
    by_fleet = replace(rows, columns={**rows.columns, "series": rows["fleet"]})
    fleets = series.series_names(by_fleet)
    catch, listed = series.on_years(by_fleet, "catch", years, fleets, fill=0.0)
    inside = (listed.cumsum(axis=1) > 0) & (listed[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    total = catch.sum(axis=0)
    # A year without fishing still has a vulnerable biomass: that of the usual mix of fleets.
    shares = np.where(total > 0, catch, catch.sum(axis=1, keepdims=True))
    return data | {
        "catch": total,
        "fleets": fleets,
        "fleet_share": (shares / shares.sum(axis=0)).T,
        "catch_missing": (inside & (listed == 0)).T,
    }


def _catch_before(rows: js.Rows, data: Mapping[str, Any]) -> np.ndarray:
    """The catch taken before each point. In a timed table, NaN leaves it to the time of year."""
    absent = math.nan if "index_time" in data else 0.0
    if np.isnan(rows["catch_before"]).all():
        return np.full(data["index"].shape, absent)
    whole = np.concatenate([[0], data["catch"], [math.inf]])
    rows.refuse(
        rows["catch_before"] > (1 + 1e-12) * whole[rows["year"].astype(int) - data["year"][0] + 1],
        "catch_before {catch_before} is more than the whole catch of its year. Correct it.",
    )
    return np.nan_to_num(indices.column(rows, "catch_before", data, math.nan), nan=absent)
