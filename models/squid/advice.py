"""Squid's fishing mortality, and the check of its effort.

A period's F is -log(1 - its catch over what is available), and a year's is the sum of the two.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries.advice import recent
from jaxstock.models.common import indices
from jaxstock.models.squid import dynamics
from jaxstock.models.squid.dynamics import FISHERIES, Values

# No index covers jigging in January to March, so it borrows from April to December.
INDEX_OF_FISHERY = np.array([1, 0, 1, 2])


def past_periods(values: Values, data: Values) -> dynamics.Year:
    """The fitted years' biomasses."""
    january, early = values["biomass"], dynamics.survival(values)[0]
    april = dynamics.after_catch(january * early, data["catch"][:2].sum(axis=0))[0]
    following = jnp.append(january[1:], values["next_biomass"])
    return dynamics.Year(january, april, values["recruitment"], following)


def past_fishing(values: Values, data: Values) -> Array:
    """F by fishery and year. A period's is shared by catch."""
    past, catch = past_periods(values, data), data["catch"].reshape(2, 2, -1)
    total = catch.sum(axis=1)
    fishing = jnp.log1p(total / jnp.stack([past.april, past.following]))
    return (catch * (fishing / jnp.where(total > 0, total, 1.0))[:, None]).reshape(4, -1)


def pattern(fishing: Array) -> Array:
    """Each fishery's share of recent F, or of all F if the fishery has lately been closed."""
    lately = recent(fishing.T)
    chosen = jnp.where(lately.sum() > 0, lately, fishing.sum(axis=1))
    return chosen / chosen.sum()


def harvest_rates(fishing: Array) -> Array:
    """The share of what is available that each fishery takes, given its F."""
    total = jnp.repeat(fishing[0::2] + fishing[1::2], 2)
    safe = jnp.where(total > 1e-8, total, 1.0)
    return fishing * jnp.where(total > 1e-8, -jnp.expm1(-safe) / safe, 1 - total / 2)


def past_cpue(values: Values, data: Values) -> Array:
    """The fitted catch per unit of effort, by fishery and year."""
    exposed = dynamics.exposed(past_periods(values, data))
    return values["q"][INDEX_OF_FISHERY, None] * exposed[np.array([0, 0, 1, 2])]


def lifespan(values: Values, data: Values) -> float:
    """An upper limit, since g is mortality less growth."""
    return math.log(100) / float(values["g"])


def checks(values: Values, data: Values) -> list[js.Check]:
    """The indices' checks, and whether effort is in the unit that projections take it to be in."""
    found = indices.checks(values, data)
    usable = data["effort_seen"] * data["effort"] * data["catch"] > 0
    slots = np.searchsorted(data["index_year"], np.asarray(data["year"]))
    for fishery, name in enumerate(FISHERIES):
        at = usable[fishery]
        if name not in data["series"] or not at.any():
            continue
        fitted = values["fitted_index"][data["series"].index(name), slots[at]]
        ratio = np.median(data["catch"][fishery, at] / data["effort"][fishery, at] / fitted)
        if not 0.5 < ratio < 2:
            message = (
                f"catch over effort in '{name}' is {ratio:.3g} times its fitted CPUE, so "
                "projections by effort would be wrong. Match their units, or leave out the effort."
            )
            found.append(js.Check("Effort", "warn", message))
    return found
