"""The small analyses of Martell (2002), chapter 4. See docs/models/stock-recruitment.md."""

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.predators import dynamics, figures, inputs
from jaxstock.models.predators.correlations import predator_correlations

__all__ = ["model", "predator_correlations"]

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="hake-share",
    tables=inputs.TABLES,
    prepare=inputs.prepare,
    starts=inputs.starts,
    labels=lambda data: dict.fromkeys(("fitted_share", "biomass_in_zone"), data["year"]),
    units={"sea_level_50": "cm", "slope": "per cm", "biomass_in_zone": "kt"},
    key_quantities=("slope", "sea_level_50", "fitted_share"),
    figures=figures.figures,
    simulate=lambda values, data, rng: js.simulate_observations(model, values, data, rng),
    peel=lambda data, last_year: series.masked(data, last_year, "share_seen"),
)
