"""The delay-difference model's reference points and projection."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch, fishing_from_catch
from jaxstock.fisheries.reference_points import MOST_FISHING, equilibrium_points, status
from jaxstock.models.common import cohorts, scenarios
from jaxstock.models.delay_difference.dynamics import State, Stock, next_deviation

Values = Mapping[str, Any]


def reference_points(values: Values, data: Values) -> Values:
    """At equilibrium, with no recruitment deviations."""
    stock = Stock.of(values, data)

    def per_recruit(fishing: Array) -> Array:
        survival = jnp.exp(-stock.natural - fishing)
        grown = survival * stock.alpha / (1 - survival)
        return (grown + stock.recruit_weight) / (1 - stock.rho * survival)

    points = equilibrium_points(
        lambda fishing: baranov_catch(per_recruit(fishing), fishing, stock.natural),
        per_recruit,
        lambda biomass: jnp.log(stock.slope * biomass) / (stock.decline * biomass),
        spr=data["spr"],
        limit=data["limit"],
    )
    catch = jnp.where(data["catch_seen"] > 0, data["catch"], values["fitted_catch"])
    return {
        **points,
        **status(points, values["biomass"], values["fishing_mortality"]),
        "recent_catch": scenarios.recent(catch),
    }


def lifespan(values: Values, data: Values) -> float:
    return math.log(100) / float(values["natural_mortality"])


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future deviations are drawn from those of the fitted years."""
    stock = Stock.of(values, data)
    deviations = jax.random.choice(key, values["recruitment_dev"], (years + 1,))
    if cohorts.NEXT in values:
        deviations = deviations.at[0].set(next_deviation(values, data))

    def year(state: State, deviation: Array) -> tuple[State, dict[str, Array]]:
        biomass = state[1][0]
        needed = fishing_from_catch(scenario["catch"], biomass, stock.natural, MOST_FISHING)
        fishing = scenarios.fishing_mortality(scenario, needed, values["fishing_mortality"])
        return stock.next_year(state, fishing, deviation)[0], {
            "biomass": biomass,
            "depletion": biomass / stock.unfished_biomass,
            "fishing_mortality": fishing,
            "catch": baranov_catch(biomass, fishing, stock.natural),
        }

    last = (values["numbers"][-1], values["last_biomasses"])
    first = stock.next_year(last, values["fishing_mortality"][-1], deviations[0])[0]
    future = jax.lax.scan(year, first, deviations[1:])[1]
    limit = data["limit"] * stock.unfished_biomass
    return scenarios.with_outcomes(future, "biomass", values, scenario, limit) | {
        "risk_below_20_percent": future["depletion"].min() < 0.2
    }
