"""The VPA's reference points and projection, with recruitment that does not depend on the stock."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.fisheries.reference_points import (
    equilibrium_points,
    status,
    survivorship,
)
from jaxstock.models.common import cohorts, scenarios
from jaxstock.models.vpa.dynamics import aged, following_year, known_recruits, spawning

Values = Mapping[str, Any]


def reference_points(values: Values, data: Values) -> Values:
    """Per recruit, at the last year's vulnerability. With no recruitment curve there is no MSY."""
    points = equilibrium_points(
        lambda fishing: _catch(values, data, _per_recruit(values, data, fishing), fishing),
        lambda fishing: _spawning_per_recruit(values, data, fishing),
        known_recruits(values["numbers_at_age"]).mean(),
        spr=data["spr"],
        limit=data["limit"],
    )
    spawners = spawning(values["numbers_at_age"], values["fishing_at_age"], data)
    return {
        **points,
        **status(points, spawners, values["fishing_mortality"]),
        "recent_catch": scenarios.recent(data["catch"] @ data["weight"]),
    }


def lifespan(values: Values, data: Values) -> float:
    oldest = math.log(100) / float(values["natural_mortality"])
    return oldest if data["plus_group"] else min(oldest, float(data["age"][-1]))


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future recruits are drawn from those of the past."""
    past = values["numbers_at_age"], values["fishing_at_age"]
    recruits = jax.random.choice(key, known_recruits(past[0]), (years + 1,))
    name = "eggs" if data["has_fecundity"] else "spawners"

    def year(numbers: Array, recruits: Array) -> tuple[Array, dict[str, Array]]:
        needed = scenarios.fishing_for(
            lambda f: _catch(values, data, numbers, f), scenario["catch"]
        )
        fishing = scenarios.fishing_mortality(scenario, needed, values["fishing_mortality"])
        at_age = fishing * values["vulnerability"]
        survivors = numbers * jnp.exp(-at_age - values["natural_mortality"])
        return aged(survivors, recruits, data["plus_group"]), {
            "numbers": numbers.sum(),
            name: spawning(numbers, at_age, data),
            "fishing_mortality": fishing,
            "catch": _catch(values, data, numbers, fishing),
        }

    first = following_year(values, data, *past)
    if cohorts.NEXT not in values:
        first = first.at[0].set(recruits[0])
    future = jax.lax.scan(year, first, recruits[1:])[1]
    unfished = known_recruits(past[0]).mean() * _spawning_per_recruit(values, data, jnp.zeros(()))
    history = {name: spawning(*past, data)}
    return scenarios.with_outcomes(future, name, history, scenario, data["limit"] * unfished)


def _per_recruit(values: Values, data: Values, fishing: Array) -> Array:
    mortality = values["natural_mortality"] + fishing * values["vulnerability"]
    return survivorship(mortality, data["plus_group"])


def _spawning_per_recruit(values: Values, data: Values, fishing: Array) -> Array:
    return spawning(_per_recruit(values, data, fishing), fishing * values["vulnerability"], data)


def _catch(values: Values, data: Values, numbers: Array, fishing: Array) -> Array:
    caught = baranov_catch(numbers, fishing * values["vulnerability"], values["natural_mortality"])
    return caught @ data["weight"]
