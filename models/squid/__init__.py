"""The squid model. See docs/models/squid.md."""

import jaxstock as js
from jaxstock.models.common import indices, scenarios, series
from jaxstock.models.squid import advice, dynamics, figures, inputs, simulation

__all__ = ["model"]

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="squid",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=inputs.labels,
    units={
        **dict.fromkeys(
            ("biomass", "recruitment", "unfished_recruitment", *scenarios.BIOMASS_POINTS), "t"
        ),
        **dict.fromkeys(("catch", "jig_catch", *scenarios.CATCH_POINTS), "t"),
        **dict.fromkeys(("g", "fishing_mortality", *scenarios.F_POINTS), "per year"),
        "depletion": "share of unfished",
        "jig_cpue": "t per unit of effort",
    },
    key_quantities=("unfished_recruitment", "g", "eta", "biomass", "depletion"),
    figures=figures.figures,
    checks=advice.checks,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    simulate_process=simulation.simulate_process,
    peel=lambda data, last_year: series.masked(data, last_year, "catch", "index_seen"),
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=simulation.future,
    lifespan=advice.lifespan,
    scenario={"effort": js.Setting(float("nan"), minimum=0)},
)
