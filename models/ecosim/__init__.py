"""Ecosim, fitted to time series. See docs/models/ecosystem.md."""

import jaxstock as js
from jaxstock.models.common import indices, series
from jaxstock.models.ecosim import figures, inputs, objective
from jaxstock.models.ecosim.structures import compare_structures

__all__ = ["compare_structures", "model"]

model = js.Model(
    objective.objective,
    objective.parameters,
    name="ecosim",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    starts=objective.starts,
    labels=lambda data: {"production": data["year"], "biomass": (data["groups"], data["year"])},
    units={"biomass": "t per square km", "production": "ratio to the balance"},
    key_quantities=("production",),
    figures=figures.charts,
    checks=objective.checks,
    simulate=objective.simulate,
    simulate_process=objective.simulate_process,
    peel=lambda data, last_year: series.masked(data, last_year, "index_seen", "diet_seen"),
    indices=indices.by_name,
    hide_index=indices.hide,
)
