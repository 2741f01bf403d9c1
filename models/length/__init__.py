"""The catch-at-length model. See docs/models/length.md."""

from collections.abc import Mapping
from typing import Any

import jaxstock as js
from jaxstock.models.common.scenarios import SCENARIO
from jaxstock.models.common.series import index_checks
from jaxstock.models.length import dynamics, figures, inputs, simulation

__all__ = ["model"]

_YEARLY = {
    "vulnerable_biomass": "t",
    "total_biomass": "t",
    "spawning_biomass": "t",
    "recruits": "millions",
    "fishing_mortality": "per year",
    "natural_mortality": "per year",
}
_LENGTHS = ("length_first", "length_last", "length_sd", "selectivity_50", "growth_linf")


def _labels(data: Mapping[str, Any]) -> dict[str, Any]:
    years = data["year"]
    return {
        **dict.fromkeys(_YEARLY, years),
        "spawning_biomass": years[1:],
        "survey_q": data["series"],
    }


model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="length",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=_labels,
    units={
        **_YEARLY,
        **dict.fromkeys(_LENGTHS, "mm"),
        "log_recruitment": "log millions",
        "selectivity_slope": "per mm",
        "growth_k": "per year",
        "growth_t0": "years",
        "catch": "t",
    },
    key_quantities=(
        "log_recruitment",
        "selectivity_50",
        "vulnerable_biomass",
        "fishing_mortality",
        "recruits",
    ),
    figures=figures.figures,
    checks=index_checks,
    simulate=simulation.simulate,
    simulate_random=simulation.simulate_random,
    peel=simulation.peel,
    project=simulation.project,
    scenario=SCENARIO,
)
