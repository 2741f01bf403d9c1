"""The length model's reference points and projections."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.advice import Dynamics, biomass_outcomes
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.recruitment import equilibrium_recruits
from jaxstock.models.length.dynamics import Life, Stock, Values, Year, fleets_of

# A year, whose F is not yet set, and its spawning biomass.
State = tuple[Year, Array]


def advice(values: Values, data: Values) -> Dynamics:
    """At the recent fishery's selectivity. Equilibria are at the mean M.

    Future recruitment deviations and natural mortality are drawn, in pairs, from the fit's.
    """
    stock = _fitted(values, data)
    life, vulnerability, spawners = stock.life, _recent_vulnerability(stock), stock.all_spawners()
    mean = _unfished_recruits(stock)

    def vulnerable(state: State) -> Array:
        return (state[0].numbers * vulnerability * life.weight).sum()

    def step(state: State, fishing: Array, noise: tuple[Array, Array]) -> State:
        last, (year_class, natural) = state[0]._replace(fishing=fishing), noise
        numbers = life.next_numbers(last, state[1], year_class)
        return Year(numbers, natural, fishing, vulnerability), life.spawners(last, numbers, natural)

    def per_recruit(fishing: Array) -> State:
        settled = life.equilibrium(fishing, vulnerability)
        return settled, life.spawners_of(settled)

    def on_curve(per_recruit: Array) -> Array:
        ratio = per_recruit / life.spawners_of(life.unfished)
        return mean * equilibrium_recruits(ratio, life.compensation(), data["recruitment"])

    def resampled(key: Array, years: int) -> tuple[Array, Array]:
        picks = jax.random.randint(key, (years,), 0, data["year"].size)
        deviations = jnp.asarray(values["recruitment_dev"])[picks]
        if data["year_after"]:
            deviations = deviations.at[0].set(values["next_recruitment_dev"])
        return life.year_classes(deviations), stock.years.natural[picks]

    return Dynamics(
        state=(stock.at(-1), spawners[-1]),
        step=step,
        catch=lambda state, fishing: -jnp.expm1(-fishing) * vulnerable(state),
        biomass=lambda state, fishing: state[1],
        biomass_name="spawning_biomass",
        past_biomass=spawners,
        past_fishing=stock.years.fishing,
        past_catch=data["catch"],
        per_recruit=per_recruit,
        equilibrium_recruits=on_curve if life.has_curve else mean,
        spr=data["spr"],
        limit=data["limit"],
        noise=resampled,
        series=lambda state, fishing: {"vulnerable_biomass": vulnerable(state)},
        # The limit is on spawners, but change is told in the biomass that the fishery sees.
        outcomes=lambda future: biomass_outcomes(
            future["vulnerable_biomass"], values["vulnerable_biomass"]
        ),
    )


def lifespan(values: Values, data: Values) -> float:
    reached = math.log(100) / float(data["mean_mortality"])
    return reached if data["plus_group"] else min(reached, float(data["ages"]))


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
