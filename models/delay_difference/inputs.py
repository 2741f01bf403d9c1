"""The delay-difference model's tables, settings and parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import cohorts, indices, scenarios, series

Values = Mapping[str, Any]
TABLES = {
    "catch": js.Table(
        {
            "year": series.YEAR,
            "catch": js.Column(minimum=0, missing="keep", aliases=("catch_t",)),
            "effort": js.Column(minimum=0, default=math.nan),
        },
        key=("year",),
        consecutive="year",
    ),
    "mean_weight": js.Table(
        {
            "year": series.YEAR,
            "mean_weight": replace(series.OBSERVATION, aliases=("mean_weight_kg",)),
        },
        key=("year",),
        optional=True,
    ),
    "survey": replace(indices.SURVEY, optional=True),
    "survey_se": indices.SURVEY_SE,
}
SETTINGS = {
    "driven_by": js.Setting("auto", choices=("auto", "effort", "catch")),
    "growth_linf": js.Setting(89.48, positive=True),
    "growth_k": js.Setting(0.307, positive=True),
    "growth_t0": -0.116,
    "weight_a": js.Setting(7.38e-6, positive=True),
    "weight_b": js.Setting(3.0963, positive=True),
    "recruit_age": js.Setting(2, minimum=1, maximum=100),
    "recruitment_variance": js.Setting(0.6, positive=True),
    "exploitation_guess": js.Setting(0.25, positive=True, maximum=1),
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
    **indices.SETTINGS,
    **scenarios.SETTINGS,
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows, driver = tables["catch"], settings["driven_by"]
    if driver == "auto":
        driver = "catch" if np.isnan(rows["effort"]).all() else "effort"
    fishery = _effort(rows) if driver == "effort" else _catch(rows)
    if np.sum(rows["catch"] > 0) < 3:
        raise js.InputError(f"{rows.source} needs at least three years with a catch.")
    if settings["growth_t0"] >= settings["recruit_age"]:
        raise js.InputError("setting 'growth_t0' must be below recruit_age.")
    weight, weight_seen = series.on_years(tables["mean_weight"], "mean_weight", rows["year"])
    if driver == "catch" and not (weight_seen.any() or tables["survey"].size):
        raise js.InputError(
            f"Catches alone say nothing of the stock's size. Give {rows.source} an 'effort' "
            "column and be driven by that, or add a survey or mean_weight table."
        )
    return {
        **settings,
        **indices.prepare(tables["survey"], tables["survey_se"], rows["year"], settings),
        **fishery,
        "driven_by": driver,
        "year": rows["year"],
        "in_use": np.ones(rows.size),
        "mean_weight": weight,
        "mean_weight_seen": weight_seen,
    }


def _effort(rows: js.Rows) -> dict[str, Any]:
    """Effort sets F, and the catches are observations."""
    caught = rows["catch"] > 0
    rows.refuse(
        np.isnan(rows["effort"]), 'year {year} has no effort. Add it, or set driven_by = "catch".'
    )
    rows.refuse(
        caught & (rows["effort"] == 0), "year {year} has a catch but no effort. Correct one."
    )
    rows.refuse(
        (rows["catch"] == 0) & (rows["effort"] > 0),
        "year {year} has effort but a zero catch. Leave the catch empty if it is not known.",
    )
    return {
        "relative_effort": rows["effort"] / (rows["effort"].mean() or 1.0),
        "mean_effort": rows["effort"].mean(),
        "catch": np.where(caught, rows["catch"], 1.0),
        "catch_seen": caught.astype(float),
    }


def _catch(rows: js.Rows) -> dict[str, Any]:
    """The catches set F, so none of them is an observation."""
    rows.refuse(
        np.isnan(rows["catch"]),
        "year {year} has no catch. With no effort, the catches drive the model: add it, or 0.",
    )
    return {"catch": rows["catch"], "catch_seen": np.zeros(rows.size)}


def parameters(data: Values) -> dict[str, js.Parameter]:
    by_effort = data["driven_by"] == "effort"
    catches = data["catch"][(data["catch_seen"] if by_effort else data["catch"]) > 0]
    half_grown = data["weight_a"] * data["growth_linf"] ** data["weight_b"] / 2
    return {
        "log_unfished_recruits": js.Parameter(math.log(4 * catches.mean() / half_grown)),
        "initial_ratio": js.Parameter(0.8, 0.01, 3),
        "log_compensation": js.Parameter(
            math.log(2.74), 0.01, 5, prior=js.Prior("normal", math.log(2.74), 0.2**0.5)
        ),
        **({"log_mean_f": js.Parameter(math.log(0.25))} if by_effort else {}),
        "log_natural_mortality": js.Parameter(
            math.log(0.58), prior=js.Prior("normal", math.log(0.58), 0.38**0.5)
        ),
        "recruitment_dev" if by_effort else "log_relative_recruitment": js.Parameter(
            np.zeros(data["year"].size - 1), labels=data["year"][1:], phase=2
        ),
        **cohorts.survey_parameters(data, phase=2),
    }


def labels(data: Values) -> Values:
    later = ["recruits", *["recruitment_dev"] * (data["driven_by"] == "catch")]
    return {
        **dict.fromkeys(("biomass", "depletion", "fishing_mortality"), data["year"]),
        **dict.fromkeys(later, data["year"][1:]),
        "survey_q": data["series"],
    }


def peel(data: Values, last_year: int) -> Values:
    catch = "catch_seen" if data["driven_by"] == "effort" else "catch"
    return series.masked(data, last_year, "in_use", catch, "mean_weight_seen", "index_seen")
