"""The delay-difference model's reference points and projection."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.advice import Dynamics
from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.models.common import cohorts
from jaxstock.models.delay_difference.dynamics import State, Stock, next_deviation

Values = Mapping[str, Any]


def advice(values: Values, data: Values) -> Dynamics:
    """Equilibria have no recruitment deviations. Future ones are drawn from the fitted years'."""
    stock, past = Stock.of(values, data), values["fishing_mortality"]

    def step(state: State, fishing: Array, deviation: Array) -> State:
        return stock.next_year(state, fishing, deviation)[0]

    def per_recruit(fishing: Array) -> State:
        survival = jnp.exp(-stock.natural - fishing)
        grown = survival * stock.alpha / (1 - survival)
        return 1 / (1 - survival), (grown + stock.recruit_weight)[None] / (1 - stock.rho * survival)

    def deviations(key: Array, years: int) -> Array:
        drawn = jax.random.choice(key, values["recruitment_dev"], (years + 1,))
        return drawn.at[0].set(next_deviation(values, data)) if cohorts.NEXT in values else drawn

    return Dynamics(
        first_state=lambda deviation: step(
            (values["numbers"][-1], values["last_biomasses"]), past[-1], deviation
        ),
        step=step,
        catch=lambda state, fishing: baranov_catch(state[1][0], fishing, stock.natural),
        biomass=lambda state, fishing: state[1][0],
        past_biomass=values["biomass"],
        past_fishing=past,
        past_catch=jnp.where(data["catch_seen"] > 0, data["catch"], values["fitted_catch"]),
        per_recruit=per_recruit,
        equilibrium_recruits=lambda each: jnp.log(stock.slope * each) / (stock.decline * each),
        spr=data["spr"],
        limit=data["limit"],
        noise=deviations,
        series=lambda state, fishing: {"depletion": state[1][0] / stock.unfished_biomass},
        outcomes=lambda future: {"risk_below_20_percent": future["depletion"].min() < 0.2},
    )


def lifespan(values: Values, data: Values) -> float:
    return math.log(100) / float(values["natural_mortality"])
