"""The squid model's tables, settings and parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices, scenarios, series
from jaxstock.models.squid.dynamics import FISHERIES, INDICES, Values

TABLES = {
    "catch": js.Table(
        {"year": series.YEAR, **dict.fromkeys(FISHERIES, js.Column(minimum=0))},
        key=("year",),
        consecutive="year",
    ),
    "indices": replace(
        indices.SURVEY, columns={**indices.SURVEY.columns, "series": js.Column("text")}
    ),
    "effort": js.Table(
        {"year": series.YEAR, **dict.fromkeys(FISHERIES, js.Column(default=math.nan, minimum=0))},
        key=("year",),
        optional=True,
    ),
    "survey_se": indices.SURVEY_SE,
}
SETTINGS = {
    "recruitment_sd": js.Setting(0.3, positive=True),
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
    **indices.SETTINGS,
    **scenarios.SETTINGS,
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    catch, rows = tables["catch"], tables["indices"]
    years = catch["year"]
    rows.refuse(
        ~np.isin(rows["series"], INDICES), f"series '{{series}}' is none of {', '.join(INDICES)}."
    )
    for name in INDICES[:3]:
        if name not in rows["series"]:
            raise js.InputError(
                f"{rows.source} has no '{name}' series. It sets that fishery's catchability."
            )
    series.require_catch(catch, *FISHERIES)
    observed = indices.prepare(rows, tables["survey_se"], years, settings, INDICES)
    effort, effort_seen = zip(
        *(series.on_years(tables["effort"], name, years) for name in FISHERIES), strict=True
    )
    return {
        **settings,
        **observed,
        "year": years,
        # An index in the year after the last catch sees that year's recruits.
        "cohorts": int(observed["index_year"][-1] - years[0] + 1),
        "catch": np.stack([catch[name] for name in FISHERIES]),
        "effort": np.stack(effort),
        "effort_seen": np.stack(effort_seen),
    }


def parameters(data: Values) -> dict[str, js.Parameter]:
    years, guess = _cohort_years(data), 2 * data["catch"].sum(axis=0).max()
    return {
        "unfished_recruitment": js.Parameter(guess, lower=0),
        "g": js.Parameter(1.2, 0.1, 5, phase=2, prior=js.Prior("normal", 1.2, 0.1)),
        "eta": js.Parameter(0.3, 0, 1, phase=2),
        "steepness": js.Parameter(0.7, 0.21, 1, phase=-1),
        "log_relative_recruitment": js.Parameter(np.zeros(years.size), labels=years),
        **indices.parameters(data),
    }


def labels(data: Values) -> Values:
    return {
        **dict.fromkeys(("biomass", "depletion", "recruitment", "jig_cpue"), data["year"]),
        "recruitment_dev": _cohort_years(data),
        "q": INDICES,
    }


def _cohort_years(data: Values) -> np.ndarray:
    return data["year"][0] + np.arange(data["cohorts"])
