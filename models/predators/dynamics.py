"""The share of hake in the zone, as a logistic curve of sea level."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.fisheries.selectivity import logistic

Values = Mapping[str, Any]


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    share = logistic(data["sea_level"], p["sea_level_50"], p["slope"])
    value = jnp.sum(data["share_seen"] * normal(data["share"], share, p["sigma"]))
    return js.Objective(
        {"share": value}, {"fitted_share": share, "biomass_in_zone": share * data["biomass"]}
    )
