"""The VPA's reference points and projection, with recruitment that does not depend on the stock."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.advice import Dynamics
from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.fisheries.reference_points import survivorship
from jaxstock.models.common import cohorts
from jaxstock.models.vpa.dynamics import aged, following_year, known_recruits, spawning

Values = Mapping[str, Any]


def advice(values: Values, data: Values) -> Dynamics:
    """At the last year's vulnerability. Recruits are drawn from the past, so there is no MSY."""
    past = values["numbers_at_age"], values["fishing_at_age"]
    natural, vulnerability = values["natural_mortality"], values["vulnerability"]

    def first_state(recruits: Array) -> Array:
        following = following_year(values, data, *past)
        return following if cohorts.NEXT in values else following.at[0].set(recruits)

    def step(numbers: Array, fishing: Array, recruits: Array) -> Array:
        survivors = numbers * jnp.exp(-fishing * vulnerability - natural)
        return aged(survivors, recruits, data["plus_group"])

    def catch(numbers: Array, fishing: Array) -> Array:
        return baranov_catch(numbers, fishing * vulnerability, natural) @ data["weight"]

    return Dynamics(
        first_state=first_state,
        step=step,
        catch=catch,
        biomass=lambda numbers, fishing: spawning(numbers, fishing * vulnerability, data),
        biomass_name="eggs" if data["has_fecundity"] else "spawners",
        past_biomass=spawning(*past, data),
        past_fishing=values["fishing_mortality"],
        past_catch=data["catch"] @ data["weight"],
        per_recruit=lambda f: survivorship(natural + f * vulnerability, data["plus_group"]),
        equilibrium_recruits=known_recruits(past[0]).mean(),
        spr=data["spr"],
        limit=data["limit"],
        noise=lambda key, years: jax.random.choice(key, known_recruits(past[0]), (years + 1,)),
        series=lambda numbers, fishing: {"numbers": numbers.sum()},
    )


def lifespan(values: Values, data: Values) -> float:
    oldest = math.log(100) / float(values["natural_mortality"])
    return oldest if data["plus_group"] else min(oldest, float(data["age"][-1]))
