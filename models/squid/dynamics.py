"""The two-period squid model of Glazer and Butterworth, appendix A."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import soft_floor
from jaxstock.models.common import indices

Values = Mapping[str, Any]
FISHERIES = ("jig_jan_mar", "trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec")
INDICES = ("trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec", "autumn_survey", "spring_survey")


class Year(NamedTuple):
    """Biomass on 1 January and 1 April, the recruits, and biomass on the next 1 January."""

    january: Array
    april: Array
    recruits: Array
    following: Array


def survival(p: Values) -> tuple[Array, Array]:
    """Of biomass, from January to April and from April to January."""
    return jnp.exp(-p["g"] / 4), jnp.exp(-3 * p["g"] / 4)


def unfished_biomass(p: Values) -> Array:
    return p["unfished_recruitment"] / -jnp.expm1(-p["g"])


def beverton_holt(p: Values) -> tuple[Array, Array]:
    """Alpha and beta, from the steepness."""
    h = p["steepness"]
    return (
        4 * h * p["unfished_recruitment"] / (5 * h - 1),
        unfished_biomass(p) * (1 - h) / (5 * h - 1),
    )


def undisturbed_recruits(p: Values, data: Values, biomass: Array, residual: Any) -> Array:
    """Beverton-Holt recruitment, before jigging disturbs the spawners."""
    alpha, beta = beverton_holt(p)
    return alpha * biomass / (beta + biomass) * jnp.exp(residual - data["recruitment_sd"] ** 2 / 2)


def eta_density(eta: Any) -> Any:
    """Nearly flat, but falling to zero at 1, where jigging would stop all recruitment."""
    return (1 - eta) / (0.03 + 0.97 * (1 - eta)) / 0.9191234596


def after_catch(biomass: Array, catch: Array) -> tuple[Array, Array]:
    """What is left, kept above zero, and the squared shortfall."""
    share, shortfall = soft_floor(1 - catch / biomass, 0.01)
    return share * biomass, shortfall


def history(p: Values, catches: Array, potential: Array) -> tuple[Year, Array]:
    """Every year from the unfished state, given its undisturbed recruitment, and the shortfalls."""
    early, late = survival(p)

    def year(january: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Year, Array]]:
        catch, full = inputs
        april, first_short = after_catch(january * early, catch[0] + catch[1])
        # R = full * (1 - eta * C / (S + R)) is a quadratic in R.
        survivors = april * late
        share, root_short = soft_floor(
            1 - 4 * full * p["eta"] * catch[2] / (full + survivors) ** 2, 1e-4
        )
        available = (full + survivors) * (1 + jnp.sqrt(share)) / 2
        following, second_short = after_catch(available, catch[2] + catch[3])
        kept, negative = soft_floor((available - survivors) / full, 1e-3)
        shortfall = first_short + root_short + second_short + negative
        return following, (Year(january, april, kept * full, following), shortfall)

    return jax.lax.scan(year, unfished_biomass(p), (catches.T, potential))[1]


def exposed(stock: Year) -> Array:
    """The biomass that each index follows, by year."""
    january, april, recruits, following = stock
    second = (april + recruits + following) / 2
    return jnp.stack(
        [(january + april) / 2, second, second, april + recruits / 2, april + recruits]
    )


def surveyed(data: Values, stock: Year) -> Array:
    """`exposed` at each point, or at its own time on the lines that the period means imply."""
    years = data["year"].size

    def laid(yearly: Array) -> Array:
        return indices.on_slots(data, yearly[..., :years], yearly[..., -1])

    if "index_time" not in data:
        return laid(exposed(stock))
    (january, april, recruits, following), time = map(laid, stock), indices.timing(data)
    first = january + (april - january) * time / 0.25
    second = following + (april + recruits - following) * (1 - time) / 0.75
    timed = jnp.where(time < 0.25, first, second)
    return jnp.where(jnp.isnan(data["index_time"]), laid(exposed(stock)), timed)


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    years, unfished = data["year"].size, unfished_biomass(p)
    # Estimating these in place of the residuals gives the same posterior, in a far better shape:
    # a residual's effect grows through every later generation.
    potential = p["unfished_recruitment"] * jnp.exp(p["log_relative_recruitment"])
    catches = jnp.pad(data["catch"], ((0, 0), (0, potential.size - years)))
    stock, shortfall = history(p, catches, potential)
    deviations = jnp.log(potential / undisturbed_recruits(p, data, stock.january, 0.0))
    predicted = surveyed(data, stock)
    terms, q, fitted = indices.likelihood(p, data, predicted, restricted=False)
    sd = data["recruitment_sd"]
    components = {
        **dict(zip(INDICES, terms, strict=True)),
        "recruitment_prior": (jnp.log(sd) + 0.5 * (deviations / sd) ** 2).sum(),
        "eta_prior": -jnp.log(eta_density(p["eta"])),
        "catch_penalty": 1e4 * shortfall.sum(),
    }
    derived = {
        "biomass": stock.january[:years],
        "depletion": stock.january[:years] / unfished,
        "recruitment": stock.recruits[:years],
        "recruitment_dev": deviations,
        "jig_cpue": q[1] * exposed(stock)[1, :years],
        "unfished_biomass": unfished,
        "q": q,
    }
    reported = {
        "fitted_index": fitted,
        "index_sd": _index_sd(p, data, jnp.log(data["index"] / predicted)),
        "next_biomass": stock.following[years - 1],
    }
    return js.Objective(components, derived, reported)


def _index_sd(p: Values, data: Values, residuals: Array) -> Array:
    """The noise of projected catch rates. It is weighted, so that a vague point does not set it."""
    weight = data["index_seen"]
    if "index_se" in data:
        bare = jnp.isnan(data["index_se"])
        weight = weight / jnp.where(bare, 0.2**2, indices.known_variance(p, data))
    squares = weighted_mean((residuals - weighted_mean(residuals, weight)[:, None]) ** 2, weight)
    return jnp.sqrt(jnp.where(weight.any(axis=1), squares + data["min_sigma"] ** 2, 1.0))
