"""The delay-difference model of Martell (2002), chapter 4. See docs/models/delay-difference.md."""

import jaxstock as js
from jaxstock.models.common import cohorts, indices, scenarios
from jaxstock.models.delay_difference import advice, dynamics, figures, inputs, simulation

__all__ = ["model"]

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="delay-difference",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=inputs.labels,
    units={
        **dict.fromkeys(("biomass", *scenarios.BIOMASS_POINTS), "t"),
        **dict.fromkeys(("catch", *scenarios.CATCH_POINTS), "t"),
        **dict.fromkeys(
            ("fishing_mortality", "natural_mortality", *scenarios.F_POINTS), "per year"
        ),
        "recruits": "thousands",
        "depletion": "share of unfished",
    },
    key_quantities=("log_unfished_recruits", "log_compensation", "biomass", "fishing_mortality"),
    figures=figures.figures,
    checks=cohorts.checks,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    simulate_process=simulation.process,
    peel=inputs.peel,
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=advice.advice,
    lifespan=advice.lifespan,
)
