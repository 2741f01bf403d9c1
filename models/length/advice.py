"""The length model's reference points and projections."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries import reference_points as points
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.recruitment import equilibrium_recruits
from jaxstock.models.common import scenarios
from jaxstock.models.length.dynamics import Life, Stock, Values, Year, fleets_of


def reference_points(values: Values, data: Values) -> dict[str, Array]:
    """At the mean M and the recent fishery's selectivity. Biomass is spawning biomass."""
    stock = _fitted(values, data)
    life, vulnerability = stock.life, _recent_vulnerability(stock)

    def catch(fishing: Array) -> Array:
        numbers = life.equilibrium(fishing, vulnerability).numbers
        return -jnp.expm1(-fishing) * (numbers * vulnerability * life.weight).sum()

    def spawners(fishing: Array) -> Array:
        return life.spawners_of(life.equilibrium(fishing, vulnerability))

    def on_curve(per_recruit: Array) -> Array:
        ratio = per_recruit / life.spawners_of(life.unfished)
        return mean * equilibrium_recruits(ratio, life.compensation(), data["recruitment"])

    mean = _unfished_recruits(stock)
    found = points.equilibrium_points(
        catch, spawners, on_curve if life.has_curve else mean, spr=data["spr"], limit=data["limit"]
    )
    found |= points.status(found, stock.all_spawners(), stock.years.fishing)
    return found | {"recent_catch": scenarios.recent(data["catch"])}


def lifespan(values: Values, data: Values) -> float:
    reached = math.log(100) / float(data["mean_mortality"])
    return reached if data["plus_group"] else min(reached, float(data["ages"]))


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future recruitment deviations and natural mortality are drawn, in pairs, from the fit's."""
    stock = _fitted(values, data)
    life, vulnerability = stock.life, _recent_vulnerability(stock)
    picks = jax.random.randint(key, (years,), 0, data["year"].size)
    deviations = jnp.asarray(values["recruitment_dev"])[picks]
    if data["year_after"]:
        deviations = deviations.at[0].set(values["next_recruitment_dev"])

    def year(state: tuple[Year, Array], inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        year_class, natural = inputs
        numbers = life.next_numbers(*state, year_class)
        spawners = life.spawners(state[0], numbers, natural)
        biomass = (numbers * vulnerability * life.weight).sum()
        needed = -jnp.log1p(-jnp.minimum(scenario["catch"] / biomass, 0.99))
        fishing = scenarios.fishing_mortality(scenario, needed, stock.years.fishing)
        return (Year(numbers, natural, fishing, vulnerability), spawners), {
            "vulnerable_biomass": biomass,
            "spawning_biomass": spawners,
            "fishing_mortality": fishing,
            "catch": -biomass * jnp.expm1(-fishing),
        }

    future = (life.year_classes(deviations), stock.years.natural[picks])
    series = jax.lax.scan(year, (stock.at(-1), stock.all_spawners()[-1]), future)[1]
    limit = data["limit"] * _unfished_recruits(stock) * life.spawners_of(life.unfished)
    return scenarios.with_outcomes(
        series, "vulnerable_biomass", values, scenario, limit, "spawning_biomass"
    )


def _fitted(values: Values, data: Values) -> Stock:
    """The stock again, from the quantities that the objective gave."""
    life = Life(values, data)
    names = ("numbers", "natural_mortality", "fishing_mortality", "recruits")
    numbers, natural, fishing, recruits = (jnp.asarray(values[name]) for name in names)
    biomass, vulnerability, shares = fleets_of(life).exploit(numbers)
    years = Year(numbers, natural, fishing, vulnerability)
    return Stock(life, years, recruits, biomass, shares, jnp.zeros(()))


def _recent_vulnerability(stock: Stock) -> Array:
    """The last year's curves, with each fleet's mean share of F over the last three years."""
    if stock.shares is None:
        return stock.years.vulnerability
    # A closed year has no mix of its own, so it counts only if all three are closed.
    weights = jnp.where(stock.years.fishing[-3:] > 0, 1.0, 1e-12)
    shares = weighted_mean(stock.shares[-3:].T, weights)
    return shares @ fleets_of(stock.life).vulnerability[-1]


def _unfished_recruits(stock: Stock) -> Array:
    if stock.life.has_curve:
        return jnp.exp(stock.life.p["log_recruitment"])
    return weighted_mean(stock.recruits, stock.life.data["in_use"])
