"""The state-space age model of Nielsen and Berg (2014). See docs/models/state-space-age.md."""

import jaxstock as js
from jaxstock.models.state_space_age import (
    advice,
    dynamics,
    figures,
    inputs,
    series,
    settings,
    starts,
    tables,
)

__all__ = ["model"]

model = js.Model(
    dynamics.objective,
    starts.parameters,
    name="state-space-age",
    tables=tables.TABLES,
    settings=settings.SETTINGS,
    prepare=inputs.prepare,
    labels=inputs.labels,
    units=dict.fromkeys(
        ("mean_fishing_mortality", "fishing_mortality", "f_msy", "f_spr", "f_01"), "per year"
    ),
    key_quantities=("spawning_biomass", "mean_fishing_mortality", "recruits"),
    summary=(
        "recruits",
        "spawning_biomass",
        "mean_fishing_mortality",
        "total_biomass",
        "fitted_catch",
    ),
    figures=figures.figures,
    checks=inputs.checks,
    peel=series.peel,
    indices=series.indices,
    hide_index=series.hide,
    advice=advice.advice,
    lifespan=advice.lifespan,
)
