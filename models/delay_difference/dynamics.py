"""The delay-difference model's equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries import growth
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.fisheries.mortality import baranov_catch, fishing_from_catch, soft_floor
from jaxstock.fisheries.recruitment import ricker
from jaxstock.fisheries.reference_points import MOST_FISHING
from jaxstock.models.common import cohorts, indices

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
        numbers, past = state
        survival = jnp.exp(-self.natural - fishing)
        recruits = ricker(past[-1], self.slope, self.decline) * jnp.exp(deviation)
        biomass = (
            survival * (self.alpha * numbers + self.rho * past[0]) + self.recruit_weight * recruits
        )
        return (
            survival * numbers + recruits,
            jnp.concatenate([biomass[None], past[:-1]]),
        ), recruits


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


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    stock, by_effort = Stock.of(p, data), data["driven_by"] == "effort"

    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        driver, deviation = inputs
        fishing, excess = (
            (driver, None) if by_effort else _fishing_for(driver, state[1][0], stock.natural)
        )
        later, recruits = stock.next_year(state, fishing, deviation)
        return later, (state, recruits, fishing, excess)

    drivers = jnp.exp(p["log_mean_f"]) * data["relative_effort"] if by_effort else data["catch"]
    following, ((numbers, past), recruits, fishing, excess) = jax.lax.scan(
        year,
        stock.first_year(p["initial_ratio"], data["recruit_age"]),
        (drivers, jnp.append(p["recruitment_dev"], next_deviation(p, data))),
    )
    biomass = past[:, 0]
    fitted = {
        "catch": baranov_catch(biomass, fishing, stock.natural),
        "mean_weight": biomass / numbers,
    }
    components = {}
    for name in fitted if by_effort else ["mean_weight"]:
        seen = data[f"{name}_seen"]
        residuals = jnp.log(data[name] / jnp.where(seen > 0, fitted[name], 1.0))
        components[name] = concentrated(residuals, seen, data["min_sigma"], centre=False)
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
        "recruitment_prior": 0.5 * (p["recruitment_dev"] ** 2).sum() / data["recruitment_variance"],
        "early_penalty": jnp.where(phase.last, 0.0, off_guess),
        **({} if by_effort else {"catch_penalty": 1000 * (excess**2).sum()}),
    }
    derived = {
        "biomass": biomass,
        "depletion": biomass / stock.unfished_biomass,
        "recruits": recruits[:-1],
        "fishing_mortality": fishing,
        "unfished_biomass": stock.unfished_biomass,
        "natural_mortality": stock.natural,
        **({"commercial_q": jnp.exp(p["log_mean_f"]) / data["mean_effort"]} if by_effort else {}),
        "survey_q": survey.q,
    }
    reported = {f"fitted_{name}": values for name, values in fitted.items()}
    reported |= {"fitted_index": survey.fitted, "numbers": numbers, "last_biomasses": past[-1]}
    return js.Objective(components, derived, reported)
