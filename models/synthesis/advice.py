"""The synthesis model's reference points and projection. Catch is tonnes, and biomass is eggs."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.reference_points import equilibrium_points, status, survivorship
from jaxstock.models.common import cohorts, scenarios
from jaxstock.models.synthesis.dynamics import Stock, anomaly_spread

Values = Mapping[str, Any]


def reference_points(values: Values, data: Values) -> Values:
    """At equilibrium, if every year had the mean anomaly."""
    stock = Stock.of(values, data)

    def yield_per_recruit(fishing: Array) -> Array:
        vulnerable = stock.vulnerable(_per_recruit(stock, fishing))
        return -jnp.expm1(-fishing) * vulnerable * _tonnes_a_million(data)

    points = equilibrium_points(
        yield_per_recruit,
        lambda fishing: stock.eggs(_per_recruit(stock, fishing), fishing),
        lambda eggs: _equilibrium_eggs(stock, values, eggs) / eggs,
        spr=data["spr"],
        limit=data["limit"],
    )
    return {
        **points,
        **status(points, values["eggs"], values["fishing_mortality"]),
        "recent_catch": scenarios.recent(1000 * data["catch"] / data["shrimp_per_kg"]),
    }


def lifespan(values: Values, data: Values) -> float:
    return float(len(data["fecundity"]))


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future anomalies are drawn from those of the fitted years."""
    stock, past = Stock.of(values, data), values["fishing_mortality"]
    anomalies = jax.random.choice(key, values["anomaly"], (years + 1,))
    if cohorts.NEXT in values:
        mean, sd = anomaly_spread(values["anomaly"], data)
        anomalies = anomalies.at[0].set(mean + sd * values[cohorts.NEXT])

    def year(numbers: Array, anomaly: Array) -> tuple[Array, dict[str, Array]]:
        vulnerable = stock.vulnerable(numbers) * _tonnes_a_million(data)
        # A stock that has died out gives no catch, not 0 / 0.
        rate = jnp.minimum(scenario["catch"] / jnp.maximum(vulnerable, 1e-300), 1.0)
        fishing = scenarios.fishing_mortality(scenario, -jnp.log1p(-rate), past)
        return stock.next_year(stock.escaped(numbers, fishing), anomaly), {
            "numbers": numbers.sum(),
            "eggs": stock.eggs(numbers, fishing),
            "fishing_mortality": fishing,
            "catch": -jnp.expm1(-fishing) * vulnerable,
        }

    first = stock.next_year(stock.escaped(values["numbers_at_age"][-1], past[-1]), anomalies[0])
    future = jax.lax.scan(year, first, anomalies[1:])[1]
    rested = jnp.zeros(())
    unfished = _equilibrium_eggs(stock, values, stock.eggs(_per_recruit(stock, rested), rested))
    # A stock that cannot replace itself unfished is below any limit.
    limit = jnp.where(unfished > 0, data["limit"] * unfished, jnp.inf)
    return scenarios.with_outcomes(future, "eggs", values, scenario, limit)


def _per_recruit(stock: Stock, fishing: Array) -> Array:
    return survivorship(stock.natural_mortality + fishing * stock.vulnerability, plus_group=False)


def _equilibrium_eggs(stock: Stock, values: Values, eggs_per_recruit: Array) -> Array:
    """The mean anomaly trades off against the curve's slope, so only their sum is well known."""
    return (jnp.log(stock.slope * eggs_per_recruit) + values["anomaly"].mean() - 1) / stock.decline


def _tonnes_a_million(data: Values) -> Array:
    return 1000 / scenarios.recent(data["shrimp_per_kg"])
