"""A state-space surplus production model. See docs/models/surplus-production.md."""

import jaxstock as js
from jaxstock.models.common import indices, scenarios, series
from jaxstock.models.surplus_production import advice, dynamics, figures, inputs, simulation

__all__ = ["model"]

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="surplus-production",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    starts=inputs.starts,
    labels=lambda data: dict.fromkeys(
        ("biomass", "biomass_over_msy", "harvest_rate_over_msy"), data["year"]
    ),
    units={
        **dict.fromkeys(("biomass", "catch", "recent_catch", *scenarios.BIOMASS_POINTS), "t"),
        **dict.fromkeys(("harvest_rate_msy", "fishing_mortality", "f_msy"), "per year"),
        "msy": "t per year",
    },
    key_quantities=("log_r", "log_k", "msy", "biomass", "biomass_over_msy"),
    figures=figures.figures,
    checks=indices.checks,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    simulate_random=simulation.simulate_random,
    simulate_process=simulation.simulate_process,
    peel=lambda data, last_year: series.masked(data, last_year, "catch", "index_seen"),
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=advice.advice,
)
