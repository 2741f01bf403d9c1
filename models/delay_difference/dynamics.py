"""The delay-difference model's equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries import growth
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.fisheries.recruitment import ricker

Values = Mapping[str, Any]
# Numbers, and the biomass of this year and of the years back to the recruits' parents.
State = tuple[Array, Array]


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


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    stock = Stock.of(p, data)
    fishing = jnp.exp(p["log_mean_f"]) * data["relative_effort"]

    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        later, recruits = stock.next_year(state, *inputs)
        return later, (state, recruits)

    ratio = p["initial_ratio"]
    first = (
        ratio * stock.unfished_numbers,
        jnp.full(data["recruit_age"] + 1, ratio * stock.unfished_biomass),
    )
    _, ((numbers, past), recruits) = jax.lax.scan(
        year, first, (fishing, jnp.append(p["recruitment_dev"], 0.0))
    )
    biomass = past[:, 0]
    fitted = {
        "catch": baranov_catch(biomass, fishing, stock.natural),
        "mean_weight": biomass / numbers,
    }
    components = {}
    for name, values in fitted.items():
        seen = data[f"{name}_seen"]
        residuals = jnp.log(data[name] / jnp.where(seen > 0, values, 1.0))
        components[name] = concentrated(residuals, seen, data["min_sigma"], centre=False)
    residuals = jnp.log(data["index"] / biomass)
    catchability = jnp.exp(weighted_mean(residuals, data["index_seen"]))
    rate = weighted_mean(fitted["catch"] / biomass, data["in_use"])
    components |= {
        "survey": concentrated(residuals, data["index_seen"], data["min_sigma"]).sum(),
        "recruitment_prior": 0.5 * (p["recruitment_dev"] ** 2).sum() / data["recruitment_variance"],
        "early_penalty": jnp.where(
            phase.last, 0.0, 1000 * jnp.log(rate / data["exploitation_guess"]) ** 2
        ),
    }
    derived = {
        "biomass": biomass,
        "depletion": biomass / stock.unfished_biomass,
        "recruits": recruits[:-1],
        "fishing_mortality": fishing,
        "unfished_biomass": stock.unfished_biomass,
        "natural_mortality": stock.natural,
        "commercial_q": jnp.exp(p["log_mean_f"]) / data["mean_effort"],
        "survey_q": catchability,
    }
    reported = {f"fitted_{name}": values for name, values in fitted.items()}
    reported |= {
        "fitted_index": catchability[:, None] * biomass,
        "numbers": numbers,
        "last_biomasses": past[-1],
    }
    return js.Objective(components, derived, reported)
