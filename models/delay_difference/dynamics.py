"""The delay-difference model's equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.fisheries import growth
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import baranov_catch, fishing_from_catch, soft_floor
from jaxstock.fisheries.recruitment import ricker
from jaxstock.fisheries.reference_points import MOST_FISHING
from jaxstock.models.common import cohorts, indices
from jaxstock.models.common.series import log_errors

Values = Mapping[str, Any]
# Numbers, and the biomass of this year and of the years back to the recruits' parents.
State = tuple[Array, Array]
# A catch within this share of the most that any F can take is cut short, and penalised.
_MARGIN = 0.05


class Stock(NamedTuple):
    """Biomass is in tonnes, numbers in thousands and weights in kilograms."""

    natural: Array
    rho: Array
    alpha: Array
    recruit_weight: Array
    unfished_numbers: Array
    unfished_biomass: Array
    slope: Array
    decline: Array

    @classmethod
    def of(cls, p: Values, data: Values) -> "Stock":
        natural, rho = jnp.exp(p["log_natural_mortality"]), jnp.exp(-data["growth_k"])
        length = growth.von_bertalanffy(
            data["recruit_age"], data["growth_linf"], data["growth_k"], data["growth_t0"]
        )
        weight, largest = (
            growth.weight_at_length(x, data["weight_a"], data["weight_b"])
            for x in (length, data["growth_linf"])
        )
        alpha, survival, recruits = (
            largest * (1 - rho),
            jnp.exp(-natural),
            jnp.exp(p["log_unfished_recruits"]),
        )
        numbers = recruits / (1 - survival)
        biomass = numbers * (survival * alpha + weight * (1 - survival)) / (1 - rho * survival)
        slope = jnp.exp(p["log_compensation"]) * recruits / biomass
        return cls(
            natural, rho, alpha, weight, numbers, biomass, slope, p["log_compensation"] / biomass
        )

    def first_year(self, ratio: Array, recruit_age: int) -> State:
        biomass = jnp.full(recruit_age + 1, ratio * self.unfished_biomass)
        return ratio * self.unfished_numbers, biomass

    def within_year(self, numbers: Any, biomass: Any, fishing: Any, time: Any) -> Array:
        """The biomass once a share of the year has gone by, with its deaths and its growth."""
        slowing = self.rho**time
        grown = self.alpha * (1 - slowing) / (1 - self.rho) * numbers + slowing * biomass
        return jnp.exp(-time * (self.natural + fishing)) * grown

    def next_year(self, state: State, fishing: Array, deviation: Array) -> tuple[State, Array]:
        """The next state, and the recruits that join it."""
        recruits = ricker(state[1][-1], self.slope, self.decline) * jnp.exp(deviation)
        return self.joined(state, fishing, recruits), recruits

    def joined(self, state: State, fishing: Array, recruits: Array) -> State:
        numbers, past = state
        survival = jnp.exp(-self.natural - fishing)
        biomass = (
            survival * (self.alpha * numbers + self.rho * past[0]) + self.recruit_weight * recruits
        )
        return survival * numbers + recruits, jnp.concatenate([biomass[None], past[:-1]])


class History(NamedTuple):
    """The fitted years. Recruits and their deviations begin in the second."""

    states: State
    following: State
    recruits: Array
    deviations: Array
    fishing: Array


def next_deviation(p: Values, data: Values) -> Any:
    """That of the year after the last catch: zero, unless a survey has seen that year."""
    return p.get(cohorts.NEXT, 0.0) * jnp.sqrt(data["recruitment_variance"])


def _fishing_for(catch: Array, biomass: Array, natural: Array) -> tuple[Array, Array]:
    """The F that takes a catch, and the log of how far the catch is beyond what can be taken."""
    most = baranov_catch(1.0, MOST_FISHING, natural)
    share = catch / (most * biomass)
    rate = most * jnp.where(share < 1 - _MARGIN, share, 1 - soft_floor(1 - share, _MARGIN)[0])
    fishing = fishing_from_catch(*jax.lax.stop_gradient((rate, 1.0, natural)), MOST_FISHING)
    # From the root, two more of Newton's steps carry exact first and second derivatives.
    for _ in range(2):
        taken, slope = jax.jvp(lambda f: baranov_catch(1.0, f, natural), (fishing,), (1.0,))
        fishing = fishing - (taken - rate) / slope
    return fishing, jnp.log(jnp.maximum(share / (1 - _MARGIN), 1.0))


def _by_effort(p: Values, data: Values, stock: Stock) -> History:
    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        later, recruits = stock.next_year(state, *inputs)
        return later, (state, recruits)

    fishing: Array = jnp.exp(p["log_mean_f"]) * data["relative_effort"]
    following, (states, recruits) = jax.lax.scan(
        year,
        stock.first_year(p["initial_ratio"], data["recruit_age"]),
        (fishing, jnp.append(p["recruitment_dev"], next_deviation(p, data))),
    )
    return History(states, following, recruits[:-1], p["recruitment_dev"], fishing)


def _by_catch(p: Values, data: Values, stock: Stock) -> tuple[History, Array]:
    """The history, and how far each catch is beyond what can be taken.

    Recruits are the parameters, and deviations follow. The other way round has the same posterior,
    but under fixed catches an early deviation grows through every generation, until the Hessian
    is singular to rounding.
    """

    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        fishing, excess = _fishing_for(inputs[0], state[1][0], stock.natural)
        return stock.joined(state, fishing, inputs[1]), (state, fishing, excess)

    recruits = jnp.exp(p["log_unfished_recruits"] + p["log_relative_recruitment"])
    (numbers, past), fishing, excess = jax.lax.scan(
        year,
        stock.first_year(p["initial_ratio"], data["recruit_age"]),
        (data["catch"], jnp.append(recruits, 0.0)),
    )[1]
    parents = past[:-1, -1]
    deviations = jnp.log(recruits / (stock.slope * parents)) + stock.decline * parents
    following = stock.next_year((numbers[-1], past[-1]), fishing[-1], next_deviation(p, data))[0]
    return History((numbers, past), following, recruits, deviations, fishing), excess


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    stock, by_effort = Stock.of(p, data), data["driven_by"] == "effort"
    history, excess = (_by_effort(p, data, stock), 0.0) if by_effort else _by_catch(p, data, stock)
    (numbers, past), following, recruits, deviations, fishing = history
    biomass = past[:, 0]
    fitted = {
        "catch": baranov_catch(biomass, fishing, stock.natural),
        "mean_weight": biomass / numbers,
    }
    components = {}
    for name in fitted if by_effort else ["mean_weight"]:
        seen = data[f"{name}_seen"]
        errors = log_errors(data, jnp.log(jnp.where(seen > 0, fitted[name], 1.0)), centre=False)
        components[name] = dist.observe(data, name, errors, where=seen, transform="log")
    surveyed = indices.on_slots(data, biomass, following[1][0])
    if "index_time" in data:
        surveyed = stock.within_year(
            indices.on_slots(data, numbers, following[0]),
            surveyed,
            indices.on_slots(data, fishing, 0.0),
            indices.timing(data),
        )
    survey = indices.likelihood(p, data, surveyed)
    rate = weighted_mean(fitted["catch"] / biomass, data["in_use"])
    # Known catches may not allow the guess, so there it only keeps the stock from running away.
    off_guess = (1000 if by_effort else 10) * jnp.log(rate / data["exploitation_guess"]) ** 2
    components |= {
        "survey": survey.terms.sum(),
        "recruitment_prior": 0.5 * (deviations**2).sum() / data["recruitment_variance"],
        "early_penalty": jnp.where(phase.last, 0.0, off_guess),
        **({} if by_effort else {"catch_penalty": 1000 * jnp.sum(excess**2)}),
    }
    derived = {
        "biomass": biomass,
        "depletion": biomass / stock.unfished_biomass,
        "recruits": recruits,
        **({} if by_effort else {"recruitment_dev": deviations}),
        "fishing_mortality": fishing,
        "unfished_biomass": stock.unfished_biomass,
        "natural_mortality": stock.natural,
        **({"commercial_q": jnp.exp(p["log_mean_f"]) / data["mean_effort"]} if by_effort else {}),
        "survey_q": survey.q,
    }
    reported = {f"fitted_{name}": values for name, values in fitted.items()}
    reported |= {"fitted_index": survey.fitted, "numbers": numbers, "last_biomasses": past[-1]}
    return js.Objective(components, derived, reported)
