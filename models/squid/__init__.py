"""The squid model. See docs/models/squid.md."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.squid.dynamics import FISHERIES, INDICES, Values, objective, project

__all__ = ["model"]


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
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
    if not any(catch[name].any() for name in FISHERIES):
        raise js.InputError(
            f"{catch.source}: every catch is zero, so nothing sets the stock's size."
        )
    index, seen = series.on_years(rows, "index", years, INDICES)
    effort, effort_seen = zip(
        *(series.on_years(tables["effort"], name, years) for name in FISHERIES), strict=True
    )
    return {
        **settings,
        "year": years,
        "catch": np.stack([catch[name] for name in FISHERIES]),
        "effort": np.stack(effort),
        "effort_seen": np.stack(effort_seen),
        "series": INDICES,
        "index": index,
        "index_seen": seen,
    }


def _parameters(data: Values) -> dict[str, js.Parameter]:
    years, guess = data["year"], 2 * data["catch"].sum(axis=0).max()
    return {
        "unfished_recruitment": js.Parameter(guess, lower=0),
        "g": js.Parameter(1.2, 0.1, 5, phase=2, prior=js.Prior("normal", 1.2, 0.1)),
        "eta": js.Parameter(0.3, 0, 1, phase=2),
        "steepness": js.Parameter(0.7, 0.21, 1, phase=-1),
        "log_relative_recruitment": js.Parameter(np.zeros(years.size), labels=years),
    }


def _figures(fit: js.Fit) -> list[js.Chart]:
    years = fit.data["year"]
    catches = [
        js.Layer("stack", years, row, label=name)
        for name, row in zip(FISHERIES, fit.data["catch"], strict=True)
    ]
    return [
        series.trend_chart(
            fit, "Biomass", "Biomass (t)", {"On 1 January": "biomass", "Recruitment": "recruitment"}
        ),
        series.trend_chart(fit, "Depletion", "Share of unfished biomass", {"": "depletion"}),
        js.Chart("Catch", "Year", "Catch (t)", catches, from_zero=True),
        *series.index_charts(fit, "Index (its own units)"),
    ]


model = js.Model(
    objective,
    _parameters,
    name="squid",
    tables={
        "catch": js.Table(
            {"year": series.YEAR, **dict.fromkeys(FISHERIES, js.Column(minimum=0))},
            key=("year",),
            consecutive="year",
        ),
        "indices": replace(
            series.SURVEY, columns={**series.SURVEY.columns, "series": js.Column("text")}
        ),
        "effort": js.Table(
            {
                "year": series.YEAR,
                **dict.fromkeys(FISHERIES, js.Column(default=math.nan, minimum=0)),
            },
            key=("year",),
            optional=True,
        ),
    },
    settings={
        "recruitment_sd": js.Setting(0.3, positive=True),
        "min_sigma": series.MIN_SIGMA,
        "simulation_sigma": series.SIMULATION_SIGMA,
    },
    prepare=_prepare,
    labels=lambda data: {
        **dict.fromkeys(
            ("biomass", "depletion", "recruitment", "recruitment_dev", "jig_cpue"), data["year"]
        ),
        "q": INDICES,
    },
    units={
        **dict.fromkeys(
            ("biomass", "recruitment", "unfished_biomass", "unfished_recruitment", "jig_catch"), "t"
        ),
        "depletion": "share of unfished",
        "jig_cpue": "t per unit of effort",
        "g": "per year",
    },
    key_quantities=("unfished_recruitment", "g", "eta", "biomass", "depletion"),
    figures=_figures,
    checks=series.index_checks,
    simulate=lambda values, data, rng: {"index": series.redrawn(values, data, "index", rng)},
    peel=lambda data, last_year: series.masked(data, last_year, "catch", "index_seen"),
    project=project,
    scenario={"effort": js.Setting(math.nan, minimum=0)},
)
