"""Running the squid stock forward: through the past again, or into the future."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.reference_points import MOST_FISHING
from jaxstock.models.common import scenarios
from jaxstock.models.squid import advice, dynamics
from jaxstock.models.squid.dynamics import Values

_LEAST_LEFT = 0.05
_BIOLOGY = ("unfished_recruitment", "g", "eta", "steepness")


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


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Constant effort, catch or F, with noise in recruitment and in each fishery's catchability."""
    q, sd = values["q"][advice.INDEX_OF_FISHERY], values["index_sd"][advice.INDEX_OF_FISHERY]
    pressure = q * _future_effort(values, data, scenario["effort"])
    past = advice.past_fishing(values, data)
    shares, (early, late) = advice.pattern(past), dynamics.survival(values)
    most = jnp.minimum(MOST_FISHING, -np.log(_LEAST_LEFT) / (shares[0::2] + shares[1::2]).max())
    by_fishing = ~jnp.isnan(scenario["catch"]) | ~jnp.isnan(scenario["fishing_mortality"])

    def year(january: Array, noise: Array) -> tuple[Array, dict[str, Array]]:
        full = dynamics.undisturbed_recruits(
            values, data, january, data["recruitment_sd"] * noise[4]
        )

        def at_fishing(total: Array) -> Fished:
            return at_rates(values, january, full, advice.harvest_rates(total * shares))

        needed = _needed(lambda total: at_fishing(total).catch.sum(), scenario["catch"], most)
        chosen = scenarios.fishing_mortality(scenario, needed, past.sum(axis=0))
        limited = at_fishing(jnp.minimum(chosen, most))
        free = at_effort(values, january, full, pressure * jnp.exp(sd * noise[:4]))
        effort_binds = ~jnp.isnan(scenario["effort"]) & (free.catch.sum() < limited.catch.sum())
        fished = Fished(
            *(
                jnp.where(by_fishing & ~effort_binds, *both)
                for both in zip(limited, free, strict=True)
            )
        )
        mean_biomass = (fished.april * (1 - late) + fished.available + fished.following) / 2
        kept = fished.april / (january * early) * fished.following / fished.available
        return fished.following, {
            "biomass": january,
            "depletion": january / values["unfished_biomass"],
            "jig_catch": fished.catch[0] + fished.catch[2],
            "jig_cpue": q[2] * mean_biomass * jnp.exp(sd[2] * noise[2]),
            "catch": fished.catch.sum(),
            "fishing_mortality": jnp.maximum(-jnp.log(kept), 0),
        }

    noise = jax.random.normal(key, (years, 5))
    if data["cohorts"] > data["year"].size:
        noise = noise.at[0, 4].set(values["recruitment_dev"][-1] / data["recruitment_sd"])
    future = jax.lax.scan(year, values["next_biomass"], noise)[1]
    # The paper's averages leave out the first two projected years.
    settled = slice(min(2, years - 1), None)
    limit = data["limit"] * values["unfished_biomass"]
    return {
        **future,
        "mean_jig_catch": future["jig_catch"].mean(),
        "risk_below_20_percent": future["depletion"].min() < 0.2,
        "risk_below_10_percent": future["depletion"].min() < 0.1,
        "mean_depletion_past": values["depletion"][-10:].mean(),
        "mean_depletion_projected": future["depletion"][settled].mean(),
        "mean_cpue_past": values["jig_cpue"][-10:].mean(),
        "mean_cpue_projected": future["jig_cpue"][settled].mean(),
        **scenarios.with_outcomes(future, "biomass", values, scenario, limit),
    }


def _future_effort(values: Values, data: Values, jig_effort: Array) -> Array:
    """By fishery: the recent means, with jigging scaled to `jig_effort` unless that is NaN."""
    implied = data["catch"] / advice.past_cpue(values, data)
    effort = jnp.where(data["effort_seen"] > 0, data["effort"], implied)
    jig, trawl = effort[0::2, -3:].mean(axis=1), effort[1::2, -5:].mean(axis=1)
    jig *= jnp.where(jnp.isnan(jig_effort), 1.0, jig_effort / jig.sum())
    return jnp.stack([jig[0], trawl[0], jig[1], trawl[1]])


def _needed(catch_at: Callable[[Array], Array], catch: Array, most: Array) -> Array:
    """The least F that takes a catch, or else `most`. With no catch set, it costs nothing.

    Catch is concave in F while it rises, so Newton's method climbs to it from below.
    """

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        fishing, _, count = state
        taken, slope = jax.jvp(catch_at, (fishing,), (jnp.ones(()),))
        better = jnp.where(slope > 0, jnp.minimum(fishing + (catch - taken) / slope, most), most)
        return better, jnp.abs(better - fishing), count + 1

    first = (jnp.zeros(()), jnp.where(jnp.isnan(catch), 0.0, 1.0), jnp.zeros((), dtype=int))
    return jax.lax.while_loop(lambda state: (state[1] > 1e-8) & (state[2] < 40), newton, first)[0]
