"""Catch and F scenarios and their outcomes, shared by the single-stock models."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries.reference_points import MOST_FISHING

SCENARIO = {
    "catch": js.Setting(math.nan, minimum=0),
    "fishing_mortality": js.Setting(math.nan, minimum=0),
}
# The target spawning-potential ratio, and the limit as a share of the unfished biomass.
SETTINGS = {
    "spr": js.Setting(0.4, positive=True, maximum=0.99),
    "limit": js.Setting(0.2, minimum=0, maximum=1),
}
# The names of reference points, by their unit.
F_POINTS = ("f_msy", "f_spr", "f_01")
BIOMASS_POINTS = ("unfished_biomass", "limit_biomass", "biomass_msy", "biomass_spr")
CATCH_POINTS = ("msy", "recent_catch")


def recent(series: Any) -> Array:
    """The mean of the last three years."""
    return jnp.asarray(series)[-3:].mean(axis=0)


def fishing_for(catch_at: Callable[[Array], Array], catch: Array) -> Array:
    """The F that takes a catch. Catch is concave in F, so Newton's method climbs from below."""

    def newton(_: int, fishing: Array) -> Array:
        taken, slope = jax.jvp(catch_at, (fishing,), (1.0,))
        return jnp.minimum(fishing + (catch - taken) / slope, MOST_FISHING)

    return jax.lax.fori_loop(0, 12, newton, jnp.zeros(()))


def fishing_mortality(scenario: Mapping[str, Any], needed: Array, past: Array) -> Array:
    """The F `needed` for the catch, capped by the scenario's F. With neither, the recent mean."""
    needed = jnp.where(jnp.isnan(scenario["catch"]), jnp.nan, jnp.minimum(needed, MOST_FISHING))
    chosen = jnp.fmin(needed, scenario["fishing_mortality"])
    return jnp.where(jnp.isnan(chosen), recent(past), chosen)


def with_outcomes(
    series: Mapping[str, Array],
    biomass: str,
    past: Mapping[str, Any],
    scenario: Mapping[str, Any],
    limit: Any = None,
    limited: str | None = None,
) -> dict[str, Array]:
    """The series, and what a manager asks of them. The mean of a risk is its probability.

    `limit` is the limit biomass. It applies to the series named `limited`, or else to `biomass`.
    """
    outcomes = {
        **series,
        "mean_catch": series["catch"].mean(),
        "final_over_current_biomass": series[biomass][-1] / past[biomass][-1],
        "risk_below_lowest_biomass": series[biomass].min() < past[biomass].min(),
        "risk_catch_not_taken": (series["catch"] < 0.999 * scenario["catch"]).any(),
    }
    if limit is not None:
        # An undefined limit must not read as no risk.
        below = series[limited or biomass].min() < limit
        outcomes["risk_below_limit"] = jnp.where(jnp.isnan(limit), jnp.nan, below)
    return outcomes
