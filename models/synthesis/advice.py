"""The synthesis model's reference points and projection. Catch is tonnes, and biomass is eggs."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.advice import Dynamics, recent
from jaxstock.fisheries.reference_points import survivorship
from jaxstock.models.common import cohorts
from jaxstock.models.synthesis.dynamics import Stock, anomaly_spread

Values = Mapping[str, Any]


def advice(values: Values, data: Values) -> Dynamics:
    """Equilibria are at the mean anomaly. Future anomalies are drawn from the fitted years'."""
    stock, past = Stock.of(values, data), values["fishing_mortality"]
    tonnes_a_million = 1000 / recent(data["shrimp_per_kg"])

    def step(numbers: Array, fishing: Array, anomaly: Array) -> Array:
        return stock.next_year(stock.escaped(numbers, fishing), anomaly)

    def catch(numbers: Array, fishing: Array) -> Array:
        return -jnp.expm1(-fishing) * stock.vulnerable(numbers) * tonnes_a_million

    def equilibrium_recruits(eggs: Array) -> Array:
        """The mean anomaly trades off against the curve's slope, so only their sum is known."""
        return (jnp.log(stock.slope * eggs) + values["anomaly"].mean() - 1) / (stock.decline * eggs)

    def anomalies(key: Array, years: int) -> Array:
        drawn = jax.random.choice(key, values["anomaly"], (years + 1,))
        if cohorts.NEXT not in values:
            return drawn
        mean, sd = anomaly_spread(values["anomaly"], data)
        return drawn.at[0].set(mean + sd * values[cohorts.NEXT])

    return Dynamics(
        first_state=lambda anomaly: step(values["numbers_at_age"][-1], past[-1], anomaly),
        step=step,
        catch=catch,
        biomass=stock.eggs,
        biomass_name="eggs",
        past_biomass=values["eggs"],
        past_fishing=past,
        past_catch=1000 * data["catch"] / data["shrimp_per_kg"],
        per_recruit=lambda fishing: survivorship(
            stock.natural_mortality + fishing * stock.vulnerability, plus_group=False
        ),
        equilibrium_recruits=equilibrium_recruits,
        spr=data["spr"],
        limit=data["limit"],
        noise=anomalies,
        series=lambda numbers, fishing: {"numbers": numbers.sum()},
    )


def lifespan(values: Values, data: Values) -> float:
    return float(len(data["fecundity"]))
