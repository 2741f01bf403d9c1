"""Reference points and projections, at recent biology and selectivity. F is the mean F."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.fisheries.reference_points import equilibrium_points, status, survivorship
from jaxstock.models.common import scenarios
from jaxstock.models.state_space_age.dynamics import (
    Values,
    log_recruits,
    rows_of,
    spawning_biomass,
)
from jaxstock.models.state_space_age.tables import BIOLOGY


def reference_points(values: Values, data: Values) -> Values:
    """Only a stock-recruitment curve defines MSY."""
    recent = _recent(values, data)
    points = equilibrium_points(
        lambda fishing: _catch(recent, _per_recruit(recent, data, fishing), fishing),
        lambda fishing: _spawners_per_recruit(recent, data, fishing),
        _equilibrium_recruits(values, data),
        spr=data["spr"],
        limit=data["limit"],
    )
    return {
        **points,
        **status(points, values["spawning_biomass"], values["mean_fishing_mortality"]),
        "limit_biomass": _limit(values, data, recent),
        "recent_catch": scenarios.recent(values["fitted_catch"]),
    }


def lifespan(values: Values, data: Values) -> float:
    natural, ages = data["natural_mortality"].mean(axis=0), data["age"]
    lost = np.cumsum(natural)
    if lost[-1] >= math.log(100):
        return float(np.interp(math.log(100), np.append(0, lost), np.append(ages, ages[-1] + 1)))
    further = (math.log(100) - lost[-1]) / max(natural[-1], 1e-3) if data["plus_group"] else 0
    return float(ages[-1] + 1 + further)


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """From the last year's numbers and F, with process error in survival.

    Recruits follow the curve, with its error. Without one, they are drawn from the recent ones.
    """
    recent, lag, keys = _recent(values, data), data["recruitment_lag"], jax.random.split(key)
    sd = jnp.exp(values["log_sd_numbers"])[data["numbers_sd"]]
    errors = jnp.exp(sd * jax.random.normal(keys[0], (years, sd.size)))
    drawn = jax.random.choice(keys[1], _recent_recruits(values, data), (years,))

    def year(before: Any, luck: Any) -> Any:
        (last, last_fishing, natural, spawners), (error, recruits) = before, luck
        left = last * jnp.exp(-last_fishing - natural)
        numbers = jnp.append(last[0], left[:-1]).at[-1].add(data["plus_group"] * left[-1]) * error
        if data["recruitment"] != "random-walk":
            # This year's F is not yet known to recruits of age 0.
            parents = spawners[0] if lag else spawning_biomass(numbers, last_fishing, recent)
            recruits = jnp.exp(log_recruits(values, data, parents)) * error[0]
        numbers = numbers.at[0].set(recruits)
        needed = scenarios.fishing_for(lambda f: _catch(recent, numbers, f), scenario["catch"])
        fishing = scenarios.fishing_mortality(scenario, needed, values["mean_fishing_mortality"])
        at_age = fishing * recent["selectivity"]
        series = {
            "spawning_biomass": spawning_biomass(numbers, at_age, recent),
            "recruits": recruits,
            "fishing_mortality": fishing,
            "catch": _catch(recent, numbers, fishing),
        }
        if "landings" in data:
            series["landings"] = _catch(recent, numbers, fishing, "landings")
        spawners = jnp.append(spawners, series["spawning_biomass"])[1:]
        return (numbers, at_age, recent["natural_mortality"], spawners), series

    born = np.maximum(data["year"].size - lag + np.arange(lag), 0)
    first = (
        values["numbers_at_age"][-1],
        values["fishing_at_age"][-1],
        data["natural_mortality"][-1],
        values["spawning_biomass"][born],
    )
    future = jax.lax.scan(year, first, (errors, drawn))[1]
    limit = _limit(values, data, recent)
    return scenarios.with_outcomes(future, "spawning_biomass", values, scenario, limit)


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


def _limit(values: Values, data: Values, recent: Values) -> Array:
    per_recruit = _spawners_per_recruit(recent, data, jnp.zeros(()))
    recruits = _equilibrium_recruits(values, data)
    unfished = per_recruit * (recruits(per_recruit) if callable(recruits) else recruits)
    share = jnp.where(unfished > 0, data["limit"] * unfished, jnp.nan)
    return jnp.where(jnp.isnan(data["limit_biomass"]), share, data["limit_biomass"])


def _per_recruit(recent: Values, data: Values, fishing: Array) -> Array:
    total = recent["natural_mortality"] + fishing * recent["selectivity"]
    return survivorship(total, data["plus_group"])


def _spawners_per_recruit(recent: Values, data: Values, fishing: Array) -> Array:
    numbers = _per_recruit(recent, data, fishing)
    return spawning_biomass(numbers, fishing * recent["selectivity"], recent)


def _catch(recent: Values, numbers: Array, fishing: Array, weight: str = "catch_weight") -> Array:
    natural = jnp.maximum(recent["natural_mortality"], 1e-12)
    return baranov_catch(numbers, fishing * recent["selectivity"], natural) @ recent[weight]
