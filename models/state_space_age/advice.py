"""Reference points and projections, at recent biology and selectivity. F is the mean F."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.advice import Dynamics
from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.fisheries.reference_points import survivorship
from jaxstock.models.state_space_age.dynamics import (
    Values,
    log_recruits,
    rows_of,
    spawning_biomass,
)
from jaxstock.models.state_space_age.tables import BIOLOGY

# Numbers at age, and the spawning biomass of the years back to the next recruits' parents.
State = tuple[Array, Array]


def advice(values: Values, data: Values) -> Dynamics:
    """From the last year's numbers and F, with process error in survival.

    Recruits follow the curve, with its error. Without one, they are drawn from the recent ones,
    and there is no MSY.
    """
    recent, lag = _recent(values, data), data["recruitment_lag"]
    selectivity, natural = recent["selectivity"], recent["natural_mortality"]

    def biomass(state: State, fishing: Array) -> Array:
        return spawning_biomass(state[0], fishing * selectivity, recent)

    def catch(state: State, fishing: Array, weight: str = "catch_weight") -> Array:
        caught = baranov_catch(state[0], fishing * selectivity, jnp.maximum(natural, 1e-12))
        return caught @ recent[weight]

    def after(last: Array, at_age: Array, natural: Array, spawners: Array, noise: Any) -> State:
        (error, recruits), left = noise, last * jnp.exp(-at_age - natural)
        numbers = jnp.append(last[0], left[:-1]).at[-1].add(data["plus_group"] * left[-1]) * error
        if data["recruitment"] != "random-walk":
            # This year's F is not yet known to recruits of age 0.
            parents = spawners[0] if lag else spawning_biomass(numbers, at_age, recent)
            recruits = jnp.exp(log_recruits(values, data, parents)) * error[0]
        return numbers.at[0].set(recruits), spawners

    def first_state(noise: Any) -> State:
        born = np.maximum(data["year"].size - lag + np.arange(lag), 0)
        last = values["numbers_at_age"][-1], values["fishing_at_age"][-1]
        return after(*last, data["natural_mortality"][-1], values["spawning_biomass"][born], noise)

    def step(state: State, fishing: Array, noise: Any) -> State:
        spawners = jnp.append(state[1], biomass(state, fishing))[1:]
        return after(state[0], fishing * selectivity, natural, spawners, noise)

    def errors_and_recruits(key: Array, years: int) -> tuple[Array, Array]:
        keys, sd = jax.random.split(key), jnp.exp(values["log_sd_numbers"])[data["numbers_sd"]]
        errors = jnp.exp(sd * jax.random.normal(keys[0], (years, sd.size)))
        return errors, jax.random.choice(keys[1], _recent_recruits(values, data), (years,))

    def series(state: State, fishing: Array) -> Values:
        landings = {"landings": catch(state, fishing, "landings")} if "landings" in data else {}
        return {"recruits": state[0][0], **landings}

    return Dynamics(
        first_state=first_state,
        step=step,
        catch=catch,
        biomass=biomass,
        biomass_name="spawning_biomass",
        past_biomass=values["spawning_biomass"],
        past_fishing=values["mean_fishing_mortality"],
        past_catch=values["fitted_catch"],
        per_recruit=lambda f: (survivorship(natural + f * selectivity, data["plus_group"]), None),
        equilibrium_recruits=_equilibrium_recruits(values, data),
        spr=data["spr"],
        limit=data["limit"],
        points={"limit_biomass": data["limit_biomass"]},
        noise=errors_and_recruits,
        series=series,
    )


def lifespan(values: Values, data: Values) -> float:
    natural, ages = data["natural_mortality"].mean(axis=0), data["age"]
    lost = np.cumsum(natural)
    if lost[-1] >= math.log(100):
        return float(np.interp(math.log(100), np.append(0, lost), np.append(ages, ages[-1] + 1)))
    further = (math.log(100) - lost[-1]) / max(natural[-1], 1e-3) if data["plus_group"] else 0
    return float(ages[-1] + 1 + further)


def _recent(values: Values, data: Values) -> Values:
    """Means at age over the last years. Those of the fishery end with the catches."""
    last, fished = slice(-data["recent_years"], None), rows_of(data["catch"])
    weights = [name for name in ("catch_weight", "landings") if name in data]
    fishing = values["fishing_at_age"][fished][last].mean(axis=0)
    return {
        **{name: data[name][last].mean(axis=0) for name in BIOLOGY},
        **{name: data[name][fished][last].mean(axis=0) for name in weights},
        "selectivity": fishing / (fishing @ data["averaged"]),
    }


def _recent_recruits(values: Values, data: Values) -> Array:
    return values["recruits"][-data["recruitment_years"] :]


def _equilibrium_recruits(values: Values, data: Values) -> Any:
    """The recent mean, or else a function of spawners per recruit."""
    if data["recruitment"] == "random-walk":
        return _recent_recruits(values, data).mean()

    def recruits(per_recruit: Array) -> Array:
        surplus = jnp.exp(values["log_a"]) * per_recruit
        crowding = jnp.log(surplus) if data["recruitment"] == "ricker" else surplus - 1
        return crowding / (jnp.exp(values["log_b"]) * per_recruit)

    return recruits
