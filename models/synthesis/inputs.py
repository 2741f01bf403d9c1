"""The synthesis model's tables, settings, parameters and starts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import cohorts, indices, scenarios, series

Values = Mapping[str, Any]
TABLES = {
    "catch": js.Table(
        {
            "year": series.YEAR,
            "catch": js.Column(minimum=0),
            "shrimp_per_kg": js.Column(positive=True),
            "effort": js.Column(default=0.0, minimum=0),
        },
        key=("year",),
        consecutive="year",
    ),
    "survey": indices.SURVEY,
    "survey_se": indices.SURVEY_SE,
}
SETTINGS = {
    "natural_mortality": js.Setting(0.96, positive=True),
    "vulnerability": js.Setting((0.27, 1.0, 1.0), minimum=0, maximum=1),
    "fecundity": js.Setting((10.0, 875.0, 3800.0), minimum=0),
    "absolute_index": False,
    "mean_anomaly_sd": js.Setting(math.nan, positive=True),
    "min_anomaly_sigma": series.MIN_SIGMA,
    "initial_sd": js.Setting(1.0, positive=True),
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
    **indices.SETTINGS,
    **scenarios.SETTINGS,
}

# Compensation, the stock's size over its usual start, and whether recruits follow the index.
_STARTS = ((12, 0.25, 1), (30, 0.25, 0), (70, 4, 0), (4, 0.25, 1), (1.5, 0.25, 0), (30, 1, 0))


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    catch = tables["catch"]
    if not 2 <= len(settings["fecundity"]) == len(settings["vulnerability"]):
        raise js.InputError(
            "settings 'fecundity' and 'vulnerability' need one value an age, for two ages or more."
        )
    if not catch["catch"].any() or catch.size < 3:
        raise js.InputError(f"{catch.source} needs at least three years, and some catch.")
    return {
        **settings,
        **indices.prepare(tables["survey"], tables["survey_se"], catch["year"], settings),
        "year": catch["year"],
        "in_use": np.ones(catch.size),
        "catch": catch["catch"] * catch["shrimp_per_kg"] / 1000,
        "shrimp_per_kg": catch["shrimp_per_kg"],
        "effort": catch["effort"],
    }


def parameters(data: Values) -> dict[str, js.Parameter]:
    ages, guess = np.arange(len(data["fecundity"])), _log_size(data)
    recruits = np.full(data["year"].size, guess)
    if data["absolute_index"]:
        slots = np.searchsorted(data["index_year"], data["year"])
        recruits = np.where(data["index_seen"][0] > 0, np.log(data["index"][0]), guess)[slots]
    return {
        "log_unfished_numbers": js.Parameter(guess, phase=2),
        "compensation": js.Parameter(4.0, 1.01, 100, phase=2),
        "log_initial_numbers": js.Parameter(
            recruits[0] - data["natural_mortality"] * ages, labels=ages + 1
        ),
        "log_recruits": js.Parameter(recruits[1:], labels=data["year"][1:]),
        **cohorts.survey_parameters(data, phase=2),
    }


def starts(data: Values) -> list[Values]:
    """Swings in a relative index may be fishing's or a steep curve's, and each can be a minimum."""
    if data["absolute_index"]:
        return []
    logs, seen = np.log(data["index"]), data["index_seen"]
    logs = logs - ((logs * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
    swings = (logs * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    swings = swings[np.searchsorted(data["index_year"], data["year"])]
    decay = data["natural_mortality"] * np.arange(len(data["fecundity"]))
    found: list[Values] = []
    for compensation, size, follows in _STARTS:
        level = _log_size(data) + math.log(size)
        found.append({
            "compensation": compensation,
            "log_unfished_numbers": level,
            "log_initial_numbers": level + follows * swings[0] - decay,
            "log_recruits": level + follows * swings[1:],
        })  # fmt: skip
    return found


def _log_size(data: Values) -> float:
    return math.log(5 * data["catch"].max())
