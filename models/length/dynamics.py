"""The catch-at-length model of Martell (2002), chapter 2."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries import growth
from jaxstock.fisheries.likelihoods import concentrated, robust_proportions, weighted_mean
from jaxstock.fisheries.mortality import harvest_mortality
from jaxstock.fisheries.selectivity import logistic

Values = Mapping[str, Any]


def length_at_age(p: Values, ages: int, time: Any = 0.0) -> tuple[Array, Array]:
    """The mean and standard deviation of length, at a `time` of year."""
    fraction = growth.schnute_fraction(np.arange(1, ages + 1) + time, p["rho"], ages)
    mean = p["length_first"] + (p["length_last"] - p["length_first"]) * fraction
    return mean, p["length_sd"] * jnp.exp(p["length_sd_slope"] * (2 * fraction - 1))


def schedules(p: Values, data: Values) -> tuple[Array, Array]:
    """Vulnerability and weight (g) at age, on 1 January."""
    length, _ = length_at_age(p, data["ages"])
    return (
        logistic(length, p["selectivity_50"], p["selectivity_slope"]),
        growth.weight_at_length(length, data["weight_a"], data["weight_b"]),
    )


def female_weight(p: Values, data: Values) -> Array:
    """The weight of females (g) for each shrimp at age, averaged over its lengths."""
    mean, sd = length_at_age(p, data["ages"])
    # Quadrature, because the sampled bins may not span every age's lengths.
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    length = jnp.maximum(mean[:, None] + sd[:, None] * nodes, 1e-3)
    share = logistic(length, data["female_50"], data["female_slope"])
    weight = growth.weight_at_length(length, data["weight_a"], data["weight_b"])
    return (share * weight * weights / weights.sum()).sum(axis=1)


def one_year_older(survivors: Array, recruits: Array, plus_group: bool) -> Array:
    oldest = survivors[-2:].sum(keepdims=True) if plus_group else survivors[-2:-1]
    return jnp.concatenate([recruits[None], survivors[:-2], oldest])


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    ages, mean_mortality = data["ages"], data["mean_mortality"]
    vulnerability, weight = schedules(p, data)
    vulnerable_weight = vulnerability * weight
    recruits = jnp.exp(p["log_recruitment"] + p["recruitment_dev"])
    natural = mean_mortality * jnp.exp(p["mortality_dev"])

    def fished(numbers: Array, catch: Array) -> tuple[Array, Array, Array]:
        biomass = (numbers * vulnerable_weight).sum(axis=-1)
        return biomass, *harvest_mortality(catch / biomass)

    def year(numbers: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        catch, mortality, next_recruits = inputs
        survivors = numbers * jnp.exp(-mortality - fished(numbers, catch)[1] * vulnerability)
        return one_year_older(survivors, next_recruits, data["plus_group"]), numbers

    older = jnp.exp(p["log_recruitment"] - mean_mortality * np.arange(1, ages))
    if data["plus_group"]:
        older /= 1 - (np.arange(1, ages) == ages - 1) * jnp.exp(-mean_mortality)
    first = jnp.concatenate([recruits[:1], older])
    _, numbers = jax.lax.scan(year, first, (data["catch"], natural, jnp.roll(recruits, -1)))
    biomass, fishing, shortfall = fished(numbers, data["catch"])

    edges = data["edges"]
    selectivity = logistic(
        (edges[1:] + edges[:-1]) / 2, p["selectivity_50"], p["selectivity_slope"]
    )
    key = selectivity * growth.bin_probabilities(
        edges, *length_at_age(p, ages, data["times"][:, None])
    )
    sampled = data["sample_time"][:, :, None] * numbers[:, None, :]
    sampled /= (sampled * key.sum(axis=-1)).sum(axis=(1, 2), keepdims=True)
    proportions = _product(sampled.reshape(len(numbers), -1), key.reshape(-1, key.shape[-1]))
    sample_size = jnp.minimum(data["sample_size"], data["max_sample_size"])
    lengths = robust_proportions(data["proportions"], proportions, sample_size)

    surveyed = biomass - data["catch_before"] * data["index_seen"]
    index_residuals = jnp.log(data["index"] / surveyed)
    rate_residuals = jnp.log(data["rate"] / jnp.where(data["rate_seen"] > 0, fishing, 1.0))
    off_length = p["length_first"] - data["length_first_guess"]
    off_rate = jnp.log(weighted_mean(fishing, data["in_use"]) / data["fishing_rate_guess"])
    components = {
        "survey": concentrated(index_residuals, data["index_seen"], data["min_sigma"]).sum(),
        "fishing_rate": concentrated(rate_residuals, data["rate_seen"], data["min_sigma"]),
        "lengths": (data["sample_seen"] * lengths).sum(),
        "recruitment_prior": _process_penalty(p, data, "recruitment"),
        "mortality_prior": _process_penalty(p, data, "mortality"),
        "catch_penalty": 1000 * shortfall.sum(),
        "early_penalty": jnp.where(phase.last, 0.0, 1000 * (off_length**2 + off_rate**2)),
    }

    # Females of one year release their larvae in March, 1.4 years of mortality later.
    females = (numbers * female_weight(p, data)).sum(axis=1)
    catchability = jnp.exp(weighted_mean(index_residuals, data["index_seen"]))
    curve = growth.von_bertalanffy_from_schnute(p["length_first"], p["length_last"], p["rho"], ages)
    derived = {
        "vulnerable_biomass": biomass,
        "fishing_mortality": fishing,
        "natural_mortality": natural,
        "recruits": recruits,
        "total_biomass": (numbers * weight).sum(axis=1),
        "spawning_biomass": females[:-1]
        * jnp.exp(-fishing[:-1] - natural[:-1] - 0.4 * natural[1:]),
        "survey_q": catchability,
        **dict(zip(("growth_linf", "growth_k", "growth_t0"), curve, strict=True)),
    }
    reported = {
        "numbers": numbers,
        "fitted_proportions": proportions,
        "fitted_index": catchability[:, None] * surveyed,
        "fitted_rate": jnp.exp(weighted_mean(rate_residuals, data["rate_seen"])) * fishing,
    }
    return js.Objective(components, derived, reported)


def _product(left: Array, right: Array) -> Array:
    """left @ right as a sum of outer products, which older XLA vectorises inside a loop."""

    def add(total: Array, pair: tuple[Array, Array]) -> tuple[Array, None]:
        return total + pair[0][:, None] * pair[1], None

    return jax.lax.scan(add, jnp.zeros((len(left), right.shape[1])), (left.T, right))[0]


def _process_penalty(p: Values, data: Values, process: str) -> Array:
    squares = (p[f"{process}_dev"] ** 2).sum()
    if not data["estimate_variances"]:
        return squares / data[f"{process}_variance"]
    # The density of n normals given that they sum to zero, in any n - 1 of them.
    count, log_sd = data["in_use"].sum(), p[f"log_{process}_sd"]
    constant = (count - 1) * (log_sd + 0.5 * math.log(2 * math.pi)) - 0.5 * jnp.log(count)
    return 0.5 * squares * jnp.exp(-2 * log_sd) + constant
