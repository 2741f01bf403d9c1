"""The catch-at-length model. See docs/models/length.md."""

from collections.abc import Mapping
from typing import Any

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.length import (
    advice,
    checks,
    figures,
    inputs,
    objective,
    parameters,
    simulation,
    weighting,
)
from jaxstock.models.length.species import length_unit, per_length_unit

__all__ = ["model"]

_YEARLY = {
    "vulnerable_biomass": "t",
    "total_biomass": "t",
    "spawning_biomass": "t",
    "recruits": "millions",
    "fishing_mortality": "per year",
    "natural_mortality": "per year",
}
_LENGTHS = (
    "length_first",
    "length_last",
    "length_sd",
    "selectivity_50",
    "selectivity_fall",
    "growth_linf",
)


def _labels(data: Mapping[str, Any]) -> dict[str, Any]:
    years = data["year"]
    labels = {
        **dict.fromkeys(_YEARLY, years),
        "spawning_biomass": years if data["spawning"] == "january" else years[1:],
        "survey_q": data["series"],
    }
    if "fleet_share" in data:
        labels["fleet_fishing_mortality"] = (data["fleets"], years)
    if data["length_likelihood"] == "dirichlet-multinomial":
        labels["effective_sample_size"] = data["length_series"]
    return labels


model = js.Model(
    objective.objective,
    parameters.parameters,
    name="length",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=_labels,
    units={
        **_YEARLY,
        **dict.fromkeys(_LENGTHS, length_unit),
        "log_recruitment": "log millions",
        "selectivity_slope": per_length_unit,
        "growth_k": "per year",
        "growth_t0": "years",
        "fleet_fishing_mortality": "per year",
        **dict.fromkeys(
            (
                "catch",
                "msy",
                "biomass_msy",
                "biomass_spr",
                "unfished_biomass",
                "limit_biomass",
                "recent_catch",
            ),
            "t",
        ),
        **dict.fromkeys(("f_msy", "f_spr", "f_01"), "per year"),
    },
    key_quantities=(
        "log_recruitment",
        "selectivity_50",
        "vulnerable_biomass",
        "fishing_mortality",
        "recruits",
    ),
    figures=figures.figures,
    checks=checks.checks,
    simulate=simulation.simulate,
    simulate_random=simulation.simulate_random,
    peel=simulation.peel,
    starts=parameters.starts,
    simulate_process=simulation.simulate_process,
    indices=indices.by_name,
    hide_index=indices.hide,
    advice=advice.advice,
    lifespan=advice.lifespan,
    reweight=weighting.reweight,
)
