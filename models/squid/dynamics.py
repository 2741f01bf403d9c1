"""The two-period squid model of Glazer and Butterworth, appendix A."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import soft_floor

Values = Mapping[str, Any]
FISHERIES = ("jig_jan_mar", "trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec")
INDICES = ("trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec", "autumn_survey", "spring_survey")
_LEAST_LEFT = 0.05


def unfished_biomass(p: Values) -> Array:
    return p["unfished_recruitment"] / -jnp.expm1(-p["g"])


def undisturbed_recruits(p: Values, data: Values, biomass: Array, residual: Any) -> Array:
    """Beverton-Holt recruitment, before jigging disturbs the spawners."""
    h = p["steepness"]
    alpha, beta = (
        4 * h * p["unfished_recruitment"] / (5 * h - 1),
        unfished_biomass(p) * (1 - h) / (5 * h - 1),
    )
    return alpha * biomass / (beta + biomass) * jnp.exp(residual - data["recruitment_sd"] ** 2 / 2)


def eta_density(eta: Any) -> Any:
    """Nearly flat, but falling to zero at 1, where jigging would stop all recruitment."""
    return (1 - eta) / (0.03 + 0.97 * (1 - eta)) / 0.9191234596


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    early, late = jnp.exp(-p["g"] / 4), jnp.exp(-3 * p["g"] / 4)

    def after(biomass: Array, catch: Array) -> tuple[Array, Array]:
        share, shortfall = soft_floor(1 - catch / biomass, 0.01)
        return share * biomass, shortfall

    def year(january: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        catch, full = inputs
        april, first_short = after(january * early, catch[0] + catch[1])
        # R = full * (1 - eta * C / (S + R)) is a quadratic in R.
        survivors = april * late
        share, root_short = soft_floor(
            1 - 4 * full * p["eta"] * catch[2] / (full + survivors) ** 2, 1e-4
        )
        available = (full + survivors) * (1 + jnp.sqrt(share)) / 2
        following, second_short = after(available, catch[2] + catch[3])
        kept, negative = soft_floor((available - survivors) / full, 1e-3)
        shortfall = first_short + root_short + second_short + negative
        return following, (january, april, kept * full, following, shortfall)

    # Estimating these in place of the residuals gives the same posterior, in a far better shape:
    # a residual's effect grows through every later generation.
    potential, unfished = (
        p["unfished_recruitment"] * jnp.exp(p["log_relative_recruitment"]),
        unfished_biomass(p),
    )
    _, (january, april, recruits, following, shortfall) = jax.lax.scan(
        year, unfished, (data["catch"].T, potential)
    )
    deviations = jnp.log(potential / undisturbed_recruits(p, data, january, 0.0))
    second = (april + recruits + following) / 2
    exposed = jnp.stack(
        [(january + april) / 2, second, second, april + recruits / 2, april + recruits]
    )
    seen, residuals = data["index_seen"], jnp.log(data["index"] / exposed)
    log_q = weighted_mean(residuals, seen)
    squares = weighted_mean((residuals - log_q[:, None]) ** 2, seen)
    variance = jnp.where(seen.any(axis=1), squares + data["min_sigma"] ** 2, 1.0)
    terms = 0.5 * seen.sum(axis=1) * (jnp.log(variance) + squares / variance)
    sd = data["recruitment_sd"]
    components = {
        **dict(zip(INDICES, terms, strict=True)),
        "recruitment_prior": (jnp.log(sd) + 0.5 * (deviations / sd) ** 2).sum(),
        "eta_prior": -jnp.log(eta_density(p["eta"])),
        "catch_penalty": 1e4 * shortfall.sum(),
    }
    derived = {
        "biomass": january,
        "depletion": january / unfished,
        "recruitment": recruits,
        "recruitment_dev": deviations,
        "jig_cpue": jnp.exp(log_q[1]) * second,
        "unfished_biomass": unfished,
        "q": jnp.exp(log_q),
    }
    reported = {
        "fitted_index": jnp.exp(log_q)[:, None] * exposed,
        "index_sd": jnp.sqrt(variance),
        "next_biomass": following[-1],
    }
    return js.Objective(components, derived, reported)


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Constant effort, with noise in recruitment and in each fishery's catchability."""
    # No index covers jigging in January to March, so it borrows from April to December.
    source = jnp.array([1, 0, 1, 2])
    q, sd = values["q"][source], values["index_sd"][source]
    fitted = values["fitted_index"]
    rates = jnp.stack([fitted[0] * q[0] / q[1], fitted[0], fitted[1], fitted[2]])
    effort = jnp.where(data["effort_seen"] > 0, data["effort"], data["catch"] / rates)
    jig, trawl = effort[0::2, -3:].mean(axis=1), effort[1::2, -5:].mean(axis=1)
    jig *= jnp.where(jnp.isnan(scenario["effort"]), 1.0, scenario["effort"] / jig.sum())
    pressure = q * jnp.stack([jig[0], trawl[0], jig[1], trawl[1]])
    early, late = jnp.exp(-values["g"] / 4), jnp.exp(-3 * values["g"] / 4)

    def year(january: Array, noise: Array) -> tuple[Array, dict[str, Array]]:
        u = pressure * jnp.exp(sd * noise[:4])
        first = jnp.minimum(
            u[:2].sum() * january * (1 + early) / (2 + u[:2].sum()),
            (1 - _LEAST_LEFT) * january * early,
        )
        april = january * early - first
        full = undisturbed_recruits(values, data, january, data["recruitment_sd"] * noise[4])
        survivors, taken = april * late, u[2:].sum() / (2 + u[2:].sum())
        jig_shares = u[0::2] / jnp.maximum(u[0::2] + u[1::2], 1e-300)
        # The jig catch depends on R, and R on the jig catch: a quadratic in S + R.
        loss = full * values["eta"] * jig_shares[1] * taken
        half = (survivors + full - 2 * loss) / 2
        available = half + jnp.sqrt(jnp.maximum(half**2 - loss * (april - survivors), 0))
        second = taken * (april - survivors + 2 * available)
        capped = ~(second <= (1 - _LEAST_LEFT) * available) | (half**2 < loss * (april - survivors))
        at_cap = survivors + full * (1 - values["eta"] * (1 - _LEAST_LEFT) * jig_shares[1])
        available = jnp.where(capped, at_cap, available)
        second = jnp.where(capped, (1 - _LEAST_LEFT) * available, second)
        mean_biomass = (april - survivors + 2 * available - second) / 2
        return available - second, {
            "biomass": january,
            "depletion": january / values["unfished_biomass"],
            "jig_catch": first * jig_shares[0] + second * jig_shares[1],
            "jig_cpue": q[2] * mean_biomass * jnp.exp(sd[2] * noise[2]),
        }

    future = jax.lax.scan(year, values["next_biomass"], jax.random.normal(key, (years, 5)))[1]
    # The paper's averages leave out the first two projected years.
    settled = slice(min(2, years - 1), None)
    return {
        **future,
        "mean_jig_catch": future["jig_catch"].mean(),
        "risk_below_20_percent": future["depletion"].min() < 0.2,
        "risk_below_10_percent": future["depletion"].min() < 0.1,
        "mean_depletion_past": values["depletion"][-10:].mean(),
        "mean_depletion_projected": future["depletion"][settled].mean(),
        "mean_cpue_past": values["jig_cpue"][-10:].mean(),
        "mean_cpue_projected": future["jig_cpue"][settled].mean(),
    }
