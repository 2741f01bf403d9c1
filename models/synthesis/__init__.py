"""The catch-driven synthesis model (Martell et al. 2000). See docs/models/synthesis.md."""

import numpy as np

import jaxstock as js
from jaxstock.models.common import cohorts, indices, scenarios, series
from jaxstock.models.synthesis import advice, dynamics, figures, inputs, simulation
from jaxstock.models.synthesis.dynamics import Stock

__all__ = ["Stock", "model"]

_COUNTS = ("numbers", "vulnerable_numbers", "recruits", "eggs")

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="synthesis",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    starts=inputs.starts,
    labels=lambda data: {
        **dict.fromkeys((*_COUNTS, "fishing_mortality"), data["year"]),
        "anomaly": data["year"][1:],
        "initial_anomaly": np.arange(len(data["fecundity"])) + 1,
        "survey_q": data["series"],
    },
    units={
        **dict.fromkeys((*_COUNTS, "unfished_numbers"), "millions"),
        **dict.fromkeys(scenarios.BIOMASS_POINTS, "million eggs"),
        **dict.fromkeys(("catch", *scenarios.CATCH_POINTS), "t"),
        **dict.fromkeys(("fishing_mortality", *scenarios.F_POINTS), "per year"),
    },
    key_quantities=("log_unfished_numbers", "compensation", "numbers", "fishing_mortality"),
    figures=figures.figures,
    checks=cohorts.checks,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    simulate_process=simulation.process,
    peel=lambda data, last_year: series.masked(data, last_year, "in_use", "catch", "index_seen"),
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=advice.advice,
    lifespan=advice.lifespan,
)
