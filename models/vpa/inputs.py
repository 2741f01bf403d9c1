"""The VPA's tables, settings and parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import cohorts, indices, scenarios, series
from jaxstock.models.vpa.plan import cohort_plan

Values = Mapping[str, Any]
_SHRIMP_FECUNDITY = (10.0, 875.0, 3800.0)

TABLES = {
    "catch_at_age": js.Table(
        {
            "year": series.YEAR,
            "age": js.Column("integer", minimum=0, plus_group=True),
            "catch": js.Column(minimum=0),
        },
        key=("year", "age"),
        consecutive="year",
        wide=("age", "catch"),
        lowestoft="cn.dat",
    ),
    "survey": replace(indices.SURVEY, lowestoft="survey.dat"),
    "survey_se": indices.SURVEY_SE,
    "effort": js.Table(
        {"year": series.YEAR, "effort": series.OBSERVATION}, key=("year",), optional=True
    ),
}
SETTINGS: dict[str, Any] = {
    "oldest_age_rule": js.Setting("auto", choices=("auto", "survivors", "previous_age")),
    "oldest_survivors": js.Setting(math.nan, positive=True),
    "plus_group": False,
    "fully_vulnerable_age": 2,
    "vulnerability_years": js.Setting(5, minimum=1),
    "fecundity": js.Setting(_SHRIMP_FECUNDITY, minimum=0),
    "weight": js.Setting((1.0,), positive=True),
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
    **indices.SETTINGS,
    **scenarios.SETTINGS,
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["catch_at_age"]
    years, ages, catch = _catch_at_age(rows, settings)
    if settings["fully_vulnerable_age"] not in ages:
        raise js.InputError(f"setting 'fully_vulnerable_age' must be from {ages[0]} to {ages[-1]}.")
    oldest = _oldest_age(rows, settings)
    partial = int(settings["fully_vulnerable_age"] - ages[0])
    if oldest["oldest_age_rule"] == "previous_age":
        partial = min(partial, ages.size - 2)
    effort, effort_seen = series.on_years(tables["effort"], "effort", years)
    data = {
        **settings,
        **oldest,
        **_biology(settings, ages),
        **indices.prepare(tables["survey"], tables["survey_se"], years, settings),
        "year": years,
        "age": ages,
        "partial_ages": partial,
        "catch": catch,
        "zero_catches": not catch.all(),
        "effort": effort,
        "effort_seen": effort_seen * (catch[:, partial] > 0),
    }
    return data | {"plan": _plan(rows, data)}


def parameters(data: Values) -> dict[str, js.Parameter]:
    return {
        "terminal_f": js.Parameter(0.3, 0.01, 3),
        "natural_mortality": js.Parameter(0.8, 0.05, 3),
        **cohorts.survey_parameters(data, phase=2),
    }


def labels(data: Values) -> dict[str, Any]:
    yearly = ["numbers", "recruits", "fishing_mortality", *["eggs"] * data["has_fecundity"]]
    return {
        **dict.fromkeys(yearly, data["year"]),
        "vulnerability": data["age"],
        "survey_q": data["series"],
    }


def _catch_at_age(rows: js.Rows, settings: Values) -> tuple[np.ndarray, ...]:
    years, ages = np.unique(rows["year"]), np.arange(rows["age"].min(), rows["age"].max() + 1)
    if not 2 <= ages.size <= 200 or years.size <= settings["vulnerability_years"]:
        raise js.InputError(
            f"{rows.source} needs 2 to 200 ages, and more years than vulnerability_years "
            f"({settings['vulnerability_years']})."
        )
    catch = np.full((years.size, ages.size), np.nan)
    catch[rows["year"] - years[0], rows["age"] - ages[0]] = rows["catch"]
    for year, age in np.argwhere(np.isnan(catch))[:1]:
        raise js.InputError(
            f"{rows.source} has no catch for age {ages[age]} in {years[year]}. Add it, or 0."
        )
    return years, ages, catch


def _oldest_age(rows: js.Rows, settings: Values) -> dict[str, Any]:
    """The paper's rule has a unit, so it is used only when it or its survivors are asked for."""
    rule, survivors = settings["oldest_age_rule"], settings["oldest_survivors"]
    if rule == "auto":
        rule = "previous_age" if math.isnan(survivors) else "survivors"
    plus_group = bool(settings["plus_group"] or rows["age_plus"].any())
    if plus_group and rule == "survivors":
        raise js.InputError(
            f"{rows.source} ends in a plus group, whose survivors stay in it. Remove the settings "
            "'oldest_survivors' and 'oldest_age_rule'."
        )
    return {
        "oldest_age_rule": rule,
        "oldest_survivors": 1.0 if math.isnan(survivors) else survivors,
        "plus_group": plus_group,
    }


def _biology(settings: Values, ages: np.ndarray) -> dict[str, Any]:
    """The fit needs no fecundity, so a stock that the shrimp's cannot suit goes without eggs."""
    for name in ("fecundity", "weight"):
        if len(settings[name]) != ages.size and settings[name] != SETTINGS[name].default:
            raise js.InputError(
                f"setting '{name}' needs one value for each of the {ages.size} ages."
            )
    weight = np.ones(ages.size) * settings["weight"]
    given = len(settings["fecundity"]) == ages.size
    spawners = weight * (ages >= settings["fully_vulnerable_age"])
    return {
        "weight": weight,
        "fecundity": settings["fecundity"] if given else spawners,
        "has_fecundity": given,
    }


def _plan(rows: js.Rows, data: Values) -> dict[str, np.ndarray]:
    """The plan of the solve, once the catches are known to allow one."""
    catch, ages, count = data["catch"], data["age"], data["vulnerability_years"]
    if data["plus_group"] and not catch[:, -2:].any(axis=0).all():
        raise js.InputError(
            f"{rows.source} needs some catch in both age {ages[-2]} and the plus group. Start "
            "the plus group at a younger age."
        )
    plan = cohort_plan(catch, data["plus_group"], data["oldest_age_rule"] == "survivors")
    rows.refuse(
        (rows["age"] == ages[0]) & ~plan["rebuilt"][rows["year"] - data["year"][0], 0],
        "the cohort of age {age} in {year} is never caught, so it cannot be rebuilt. Drop that "
        "age, or the year.",
    )
    recent = plan["catch"][-count - 1 : -1, : data["partial_ages"] + 1]
    if data["partial_ages"] and not recent.any(axis=0).all():
        raise js.InputError(
            f"{rows.source} has no catch at age {ages[recent.any(axis=0).argmin()]} in the "
            f"{count} years before the last, which set its vulnerability. Raise "
            "vulnerability_years, or drop that age."
        )
    return plan
