"""The delay-difference model's tables, settings and parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import series

Values = Mapping[str, Any]
TABLES = {
    "catch": js.Table(
        {
            "year": series.YEAR,
            "catch": js.Column(minimum=0, missing="keep", aliases=("catch_t",)),
            "effort": js.Column(minimum=0),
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
    "survey": replace(series.SURVEY, optional=True),
}
SETTINGS = {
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
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["catch"]
    years, caught = rows["year"], rows["catch"] > 0
    rows.refuse(
        caught & (rows["effort"] == 0), "year {year} has a catch but no effort. Correct one."
    )
    rows.refuse(
        (rows["catch"] == 0) & (rows["effort"] > 0),
        "year {year} has effort but a zero catch. Leave the catch empty if it is not known.",
    )
    if caught.sum() < 3:
        raise js.InputError(f"{rows.source} needs at least three years with a catch.")
    if settings["growth_t0"] >= settings["recruit_age"]:
        raise js.InputError("setting 'growth_t0' must be below recruit_age.")
    weight, weight_seen = series.on_years(tables["mean_weight"], "mean_weight", years)
    return {
        **settings,
        **series.indices(tables["survey"], years),
        "year": years,
        "in_use": np.ones(years.size),
        "relative_effort": rows["effort"] / rows["effort"].mean(),
        "mean_effort": rows["effort"].mean(),
        "catch": np.where(caught, rows["catch"], 1.0),
        "catch_seen": caught.astype(float),
        "mean_weight": weight,
        "mean_weight_seen": weight_seen,
    }


def parameters(data: Values) -> dict[str, js.Parameter]:
    half_grown = data["weight_a"] * data["growth_linf"] ** data["weight_b"] / 2
    recruits = 4 * np.average(data["catch"], weights=data["catch_seen"]) / half_grown
    return {
        "log_unfished_recruits": js.Parameter(math.log(recruits)),
        "initial_ratio": js.Parameter(0.8, 0.01, 3),
        "log_compensation": js.Parameter(
            math.log(2.74), 0.01, 5, prior=js.Prior("normal", math.log(2.74), 0.2**0.5)
        ),
        "log_mean_f": js.Parameter(math.log(0.25)),
        "log_natural_mortality": js.Parameter(
            math.log(0.58), prior=js.Prior("normal", math.log(0.58), 0.38**0.5)
        ),
        "recruitment_dev": js.Parameter(
            np.zeros(data["year"].size - 1), labels=data["year"][1:], phase=2
        ),
    }
