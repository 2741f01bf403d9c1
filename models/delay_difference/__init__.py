"""The delay-difference model of Martell (2002), chapter 4. See docs/models/delay-difference.md."""

import jaxstock as js
from jaxstock.models.common import scenarios, series
from jaxstock.models.delay_difference import advice, dynamics, figures, inputs

__all__ = ["model"]

_OBSERVED = ("catch", "mean_weight", "index")

model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="delay-difference",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=lambda data: {
        **dict.fromkeys(("biomass", "depletion", "fishing_mortality"), data["year"]),
        "recruits": data["year"][1:],
        "survey_q": data["series"],
    },
    units={
        **dict.fromkeys(("biomass", "unfished_biomass", "catch"), "t"),
        **dict.fromkeys(("fishing_mortality", "natural_mortality"), "per year"),
        "recruits": "thousands",
        "depletion": "share of unfished",
    },
    key_quantities=("log_unfished_recruits", "log_compensation", "biomass", "fishing_mortality"),
    figures=figures.figures,
    checks=series.index_checks,
    simulate=lambda values, data, rng: {k: series.redrawn(values, data, k, rng) for k in _OBSERVED},
    peel=lambda data, year: series.masked(data, year, "in_use", *(f"{k}_seen" for k in _OBSERVED)),
    project=advice.project,
    scenario=scenarios.SCENARIO,
)
