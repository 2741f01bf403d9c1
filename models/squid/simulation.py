"""Running the squid stock forward: through the past again, or into the future."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.advice import Dynamics
from jaxstock.fisheries.reference_points import MOST_FISHING
from jaxstock.models.squid import advice, dynamics
from jaxstock.models.squid.dynamics import Values

_LEAST_LEFT = 0.05
_BIOLOGY = ("unfished_recruitment", "g", "eta", "steepness")


class _Opening(NamedTuple):
    """January's biomass, the undisturbed recruitment, and each fishery's relative catchability."""

    january: Array
    full: Any
    catchability: Any


class Fished(NamedTuple):
    """One year's catch by fishery, April's biomass, and what is available from April on."""

    catch: Array
    april: Array
    available: Array

    @property
    def following(self) -> Array:
        return self.available - self.catch[2:].sum()


def at_rates(p: Values, january: Array, full: Array, rates: Array) -> Fished:
    """A year in which each fishery takes a share. `full` is the undisturbed recruitment."""
    early, late = dynamics.survival(p)
    april = january * early * (1 - rates[:2].sum())
    available = april * late + full * (1 - p["eta"] * rates[2])
    return Fished(jnp.append(rates[:2] * january * early, rates[2:] * available), april, available)


def at_effort(p: Values, january: Array, full: Array, u: Array) -> Fished:
    """A year in which each fishery takes `u` times its period's mean biomass."""
    early, late = dynamics.survival(p)
    first = jnp.minimum(
        u[:2].sum() * january * (1 + early) / (2 + u[:2].sum()), (1 - _LEAST_LEFT) * january * early
    )
    april = january * early - first
    survivors, taken = april * late, u[2:].sum() / (2 + u[2:].sum())
    shares = u / jnp.repeat(jnp.maximum(u[0::2] + u[1::2], 1e-300), 2)
    # The jig catch depends on R, and R on the jig catch: a quadratic in S + R.
    loss = full * p["eta"] * shares[2] * taken
    half = (survivors + full - 2 * loss) / 2
    available = half + jnp.sqrt(jnp.maximum(half**2 - loss * (april - survivors), 0))
    second = taken * (april - survivors + 2 * available)
    capped = ~(second <= (1 - _LEAST_LEFT) * available) | (half**2 < loss * (april - survivors))
    at_cap = survivors + full * (1 - p["eta"] * (1 - _LEAST_LEFT) * shares[2])
    available = jnp.where(capped, at_cap, available)
    second = jnp.where(capped, (1 - _LEAST_LEFT) * available, second)
    return Fished(shares * jnp.repeat(jnp.stack([first, second]), 2), april, available)


def simulate_process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """New recruitment, and its catches at the fitted harvest rates."""
    noise = rng.normal(0, data["recruitment_sd"], data["cohorts"])
    past = {name: values[name] for name in (*_BIOLOGY, "biomass", "recruitment", "next_biomass")}
    log_relative, catch = _redrawn(past, {k: data[k] for k in ("catch", "recruitment_sd")}, noise)
    return {
        "log_relative_recruitment": np.asarray(log_relative),
        "catch": np.asarray(catch)[:, : data["year"].size],
    }


@jax.jit
def _redrawn(values: Values, data: Values, noise: Array) -> tuple[Array, Array]:
    def year(january: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        full = dynamics.undisturbed_recruits(values, data, january, inputs[0])
        fished = at_rates(values, january, full, advice.harvest_rates(inputs[1]))
        return fished.following, (jnp.log(full / values["unfished_recruitment"]), fished.catch)

    fishing = jnp.pad(advice.past_fishing(values, data).T, ((0, 1), (0, 0)))[: noise.size]
    log_relative, catch = jax.lax.scan(year, dynamics.unfished_biomass(values), (noise, fishing))[1]
    return log_relative, catch.T


def future(values: Values, data: Values) -> Dynamics:
    """At the recent shares of F, with noise in recruitment and in each fishery's catchability.

    Equilibria are at mean recruitment, and biomass is January's. The rule turns a year's F or
    effort into what is fished, which the other functions then get in place of F.
    """
    past, q = advice.past_fishing(values, data), values["q"][advice.INDEX_OF_FISHERY]
    shares, (early, late) = advice.pattern(past), dynamics.survival(values)
    most = jnp.minimum(MOST_FISHING, -np.log(_LEAST_LEFT) / (shares[0::2] + shares[1::2]).max())
    alpha, beta = dynamics.beverton_holt(values)

    def opening(january: Array, noise: Array) -> _Opening:
        deviation, sd = data["recruitment_sd"] * noise[4], values["index_sd"]
        full = dynamics.undisturbed_recruits(values, data, january, deviation)
        return _Opening(january, full, jnp.exp(sd[advice.INDEX_OF_FISHERY] * noise[:4]))

    def fished(year: _Opening, fishing: Array | Fished) -> Fished:
        if isinstance(fishing, Fished):
            return fishing
        return at_rates(values, year.january, year.full, advice.harvest_rates(fishing * shares))

    def rule(year: _Opening, fishing: Array, scenario: Values) -> Fished:
        limited = fished(year, jnp.minimum(fishing, most))
        pressure = q * _future_effort(values, data, scenario["effort"]) * year.catchability
        free = at_effort(values, year.january, year.full, pressure)
        by_fishing = ~jnp.isnan(scenario["catch"]) | ~jnp.isnan(scenario["fishing_mortality"])
        effort_binds = ~jnp.isnan(scenario["effort"]) & (free.catch.sum() < limited.catch.sum())
        return jax.tree.map(partial(jnp.where, by_fishing & ~effort_binds), limited, free)

    def per_recruit(fishing: Array) -> _Opening:
        rates = advice.harvest_rates(fishing * shares)
        carried, left = early * (1 - rates[:2].sum()) * late, 1 - rates[2:].sum()
        return _Opening((1 - values["eta"] * rates[2]) * left / (1 - carried * left), 1.0, 1.0)

    def noise(key: Array, years: int) -> Array:
        drawn = jax.random.normal(key, (years, 5))
        if data["cohorts"] == data["year"].size:
            return drawn
        return drawn.at[0, 4].set(values["recruitment_dev"][-1] / data["recruitment_sd"])

    def series(year: _Opening, taken: Fished) -> Values:
        mean_biomass = (taken.april * (1 - late) + taken.available + taken.following) / 2
        kept = taken.april / (year.january * early) * taken.following / taken.available
        return {
            "depletion": year.january / values["unfished_biomass"],
            "jig_catch": taken.catch[0] + taken.catch[2],
            "jig_cpue": q[2] * mean_biomass * year.catchability[2],
            "fishing_mortality": jnp.maximum(-jnp.log(kept), 0),
        }

    return Dynamics(
        first_state=lambda noise: opening(values["next_biomass"], noise),
        step=lambda year, taken, noise: opening(taken.following, noise),
        catch=lambda year, fishing: fished(year, fishing).catch.sum(),
        biomass=lambda year, fishing: year.january,
        past_biomass=values["biomass"],
        past_fishing=past.sum(axis=0),
        past_catch=data["catch"].sum(axis=0),
        per_recruit=per_recruit,
        equilibrium_recruits=lambda january: alpha - beta / january,
        spr=data["spr"],
        limit=data["limit"],
        noise=noise,
        rule=rule,
        most_fishing=most,
        series=series,
        outcomes=partial(_outcomes, values),
    )


def _outcomes(values: Values, future: Values) -> Values:
    # The paper's averages leave out the first two projected years.
    settled = slice(min(2, future["catch"].size - 1), None)
    return {
        "mean_jig_catch": future["jig_catch"].mean(),
        "risk_below_20_percent": future["depletion"].min() < 0.2,
        "risk_below_10_percent": future["depletion"].min() < 0.1,
        "mean_depletion_past": values["depletion"][-10:].mean(),
        "mean_depletion_projected": future["depletion"][settled].mean(),
        "mean_cpue_past": values["jig_cpue"][-10:].mean(),
        "mean_cpue_projected": future["jig_cpue"][settled].mean(),
    }


def _future_effort(values: Values, data: Values, jig_effort: Array) -> Array:
    """By fishery: the recent means, with jigging scaled to `jig_effort` unless that is NaN."""
    implied = data["catch"] / advice.past_cpue(values, data)
    effort = jnp.where(data["effort_seen"] > 0, data["effort"], implied)
    jig, trawl = effort[0::2, -3:].mean(axis=1), effort[1::2, -5:].mean(axis=1)
    jig *= jnp.where(jnp.isnan(jig_effort), 1.0, jig_effort / jig.sum())
    return jnp.stack([jig[0], trawl[0], jig[1], trawl[1]])
