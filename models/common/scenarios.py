"""Catch and F scenarios, shared by the length and delay-difference projections."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

import jaxstock as js

SCENARIO = {
    "catch": js.Setting(math.nan, minimum=0),
    "fishing_mortality": js.Setting(math.nan, minimum=0),
}
MOST_FISHING = -math.log(0.01)


def fishing_mortality(scenario: Mapping[str, Any], needed: Array, past: Array) -> Array:
    """The F `needed` for the catch, capped by the scenario's F. With neither, the recent mean."""
    chosen = jnp.fmin(jnp.minimum(needed, MOST_FISHING), scenario["fishing_mortality"])
    return jnp.where(jnp.isnan(chosen), past[-3:].mean(), chosen)


def with_outcomes(
    series: Mapping[str, Array], biomass: str, past: Mapping[str, Any], scenario: Mapping[str, Any]
) -> dict[str, Array]:
    """The series, and what a manager asks of them. The mean of a risk is its probability."""
    return {
        **series,
        "mean_catch": series["catch"].mean(),
        "final_over_current_biomass": series[biomass][-1] / past[biomass][-1],
        "risk_below_lowest_biomass": series[biomass].min() < past[biomass].min(),
        "risk_catch_not_taken": (series["catch"] < 0.999 * scenario["catch"]).any(),
    }
