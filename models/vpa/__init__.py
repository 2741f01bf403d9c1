"""Virtual population analysis tuned to surveys (Martell et al. 2000). See docs/models/vpa.md."""

import jaxstock as js
from jaxstock.models.common import indices, scenarios
from jaxstock.models.vpa import advice, checks, dynamics, figures, inputs

__all__ = ["model"]

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="vpa",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=inputs.labels,
    units={
        **dict.fromkeys(("numbers", "recruits", "eggs"), "millions"),
        **dict.fromkeys(("terminal_f", "natural_mortality", "fishing_mortality"), "per year"),
        **dict.fromkeys(scenarios.F_POINTS, "per year"),
        **dict.fromkeys(scenarios.BIOMASS_POINTS, "eggs, or spawners"),
        **dict.fromkeys(("catch", "recent_catch"), "millions × weight"),
    },
    key_quantities=("terminal_f", "natural_mortality", "numbers", "recruits"),
    figures=figures.figures,
    checks=checks.checks,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=advice.advice,
    lifespan=advice.lifespan,
)
