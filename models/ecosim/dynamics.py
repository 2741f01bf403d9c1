"""Ecosim's dynamics (Martell 2002, eqs. 5.2 to 5.14), month by month.

Biomass is carried as the log of its ratio to Ecopath's, so it stays positive. Plankton turn over
many times a month, so each step is linearly implicit: Verwer's ROS2, which is of second order
whatever matrix stands in for the Jacobian. That lets one inverse, at the balance, serve all steps.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Values = Mapping[str, Any]
_GAMMA = 1 + 1 / math.sqrt(2)
# A group this far below its balance is gone, and is kept from underflowing.
_EXTINCT = -40.0
_NEGLIGIBLE = -7.0


class Pools(NamedTuple):
    """For each split pool: monthly cohorts of juveniles, and the number of adults."""

    numbers: Array
    weights: Array
    adults: Array


class Rates(NamedTuple):
    """Yearly rates per unit of each group's biomass."""

    change: Array
    intake: Array
    mortality: Array


def consumption(data: Values, control: Array, biomass: Array, feeding: Array) -> Array:
    """Eq. 5.14 for every prey (rows, imports last) and predator, in terms of relative biomass.

    Solving for the search rate at the balance leaves only the flow control k, which is given for
    each predator or for each link.
    """
    exposed, foraging = jnp.append(feeding, 1.0)[:, None], biomass * feeding
    prey = jnp.append(biomass, 1.0)[:, None]
    arena = (
        (1 + control) * exposed * foraging / (control * (1 + exposed) + (1 - control) * foraging)
    )
    return data["flows"] * prey * jnp.where(data["trophic_interactions"], arena, 1.0)


def rates(
    data: Values, control: Array, state: Array, feeding: Array, fishing: Array, production: Array
) -> Rates:
    relative = jnp.exp(state)
    biomass = relative * data["biomass"]
    flows = consumption(data, control, relative, feeding)
    eaten = jnp.where(data["trophic_interactions"], flows.sum(axis=0), data["flows"].sum(axis=0))
    mortality = data["other_mortality"] + fishing + flows[:-1].sum(axis=1) / biomass
    ceiling = data["production_ceiling"]
    growth = data["own_production"] * production * ceiling / (1 + (ceiling - 1) * relative)
    dead = data["other_mortality"] * biomass + data["unassimilated"] * eaten
    debris = (
        dead[:, None] * data["fate"] + (fishing * biomass)[:, None] * data["discard_fate"]
    ).sum(axis=0)
    gain = data["efficiency"] * eaten + debris + data["detritus_input"]
    return Rates(
        growth + gain / biomass - mortality - data["migration"], eaten / biomass, mortality
    )


def _pool_month(
    data: Values, pools: Pools, state: Array, now: Rates, base: Rates
) -> tuple[Pools, Array]:
    """Eqs. 5.6 to 5.10, and the relative log biomass of each pooled group a month later."""
    fixed = data["pools"]
    juvenile, adult = fixed["juvenile"], fixed["adult"]

    def of(groups: Array, values: Array) -> Array:
        return (groups * values).sum(axis=1)

    relative = jnp.exp(state)
    food = relative * now.intake / jnp.where(base.intake > 0, base.intake, 1.0)
    survival = jnp.exp(-(now.mortality + data["migration"]) / 12)
    growth = (
        fixed["growth"]
        * of(juvenile, food)
        * fixed["numbers"].sum(axis=1)
        / pools.numbers.sum(axis=1)
    )
    graduates = pools.numbers * fixed["oldest"]
    # Adults grow by alpha each, in proportion to each one's food, so together by their total food.
    adult_biomass = of(adult, survival) * (
        fixed["alpha"] * fixed["adults"] * of(adult, food)
        + fixed["rho"] * of(adult, relative * data["biomass"])
    ) + (graduates * pools.weights).sum(axis=1)
    older = (pools.numbers - graduates)[:, :-1] * of(juvenile, survival)[:, None]
    pools = Pools(
        jnp.hstack([of(adult, relative)[:, None], older]),
        jnp.pad(pools.weights[:, :-1], ((0, 0), (1, 0))) + growth[:, None],
        pools.adults * of(adult, survival) + graduates.sum(axis=1),
    )
    biomass = (
        juvenile * (pools.numbers * pools.weights).sum(axis=1, keepdims=True)
        + adult * adult_biomass[:, None]
    )
    pooled = (juvenile + adult).sum(axis=0) > 0
    return pools, jnp.where(
        pooled, jnp.log(jnp.where(pooled, biomass.sum(axis=0) / data["biomass"], 1.0)), state
    )


def _forced(data: Values, state: Array, pools: Pools, known: Array) -> tuple[Array, Pools]:
    """Groups set to their known log biomass, where that is not NaN. Body weights are kept."""
    fixed, moved = data["pools"], jnp.where(jnp.isnan(known), state, known)
    juveniles, adults = (jnp.exp(fixed[stage] @ (moved - state)) for stage in ("juvenile", "adult"))
    return moved, Pools(pools.numbers * juveniles[:, None], pools.weights, pools.adults * adults)


def run(data: Values, control: Array, production: Array) -> dict[str, Array]:
    """Each month's relative biomass, feeding time, total mortality and relative adult weight."""
    fixed, size = data["pools"], data["biomass"].size
    step, rest, awake = 1 / (12 * data["steps_per_month"]), jnp.zeros(size), jnp.ones(size)
    continuous = 1 - (fixed["juvenile"] + fixed["adult"]).sum(axis=0)

    def at_balance(state: Array) -> Rates:
        return rates(data, control, state, awake, data["base_fishing"], jnp.ones(()))

    base = at_balance(rest)
    jacobian = jax.jacfwd(lambda state: at_balance(state).change)(rest)
    # A forced group does not move, so each set of forced groups has its own inverse.
    moving = continuous * data.get("unforced", awake[None])
    inverses = jnp.linalg.inv(jnp.eye(size) - _GAMMA * step * moving[:, :, None] * jacobian)

    def month(carry: tuple[Array, Array, Pools], given: Values) -> tuple[Any, dict[str, Array]]:
        first, feeding, pools = carry
        inputs, which = (given["fishing"], given["production"]), given.get("forced_set", 0)
        free, inverse = moving[which], inverses[which]
        if "forced" in given:
            first, pools = _forced(data, first, pools, given["forced"])

        def advance(state: Array, _: None) -> tuple[Array, tuple[Rates, Array]]:
            here = rates(data, control, state, feeding, *inputs)
            one = (inverse * (here.change * free)).sum(axis=1)
            ahead = rates(data, control, state + jnp.clip(step * one, -3, 3), feeding, *inputs)
            two = (inverse * (ahead.change * free - 2 * one)).sum(axis=1)
            mean = Rates(*((a + b) / 2 for a, b in zip(here, ahead, strict=True)))
            # The gap to the first-order step, state + step * one, estimates the error.
            error = jnp.abs(0.5 * step * (one + two)) * (state > _NEGLIGIBLE)
            return state + jnp.clip(step * (1.5 * one + 0.5 * two), -3, 3), (mean, error)

        state, (seen, errors) = jax.lax.scan(advance, first, length=data["steps_per_month"])
        now = Rates(*(values.mean(axis=0) for values in seen))
        adults = (fixed["adult"] * (pools.adults / fixed["adults"])[:, None]).sum(axis=0)
        if len(fixed["adults"]):
            pools, state = _pool_month(data, pools, state, now, base)
        if "forced" in given:
            state, pools = _forced(data, state, pools, given["forced"])
        state = jnp.maximum(state, _EXTINCT)
        weight = jnp.where(adults > 0, jnp.exp(first) / jnp.where(adults > 0, adults, 1.0), 1.0)
        record = {
            "biomass": jnp.exp((first + state) / 2),
            "feeding": feeding,
            "mortality": now.mortality,
            "mean_weight": weight,
            "step_error": errors.mean(axis=0),
        }
        return (state, _adjusted(data, feeding, now, base), pools), record

    first = (rest, awake, Pools(fixed["numbers"], fixed["weights"], fixed["adults"]))
    yearly = [name for name in ("fishing", "forced", "forced_set") if name in data]
    monthly = {name: jnp.repeat(data[name], 12, axis=0) for name in yearly}
    return jax.lax.scan(month, first, {**monthly, "production": production})[1]


def _adjusted(data: Values, feeding: Array, now: Rates, base: Rates) -> Array:
    """Eq. 5.13, under a rounded ceiling: without one, a starving group's time grows without end."""
    eats = base.intake > 0
    hunger = jnp.where(eats, base.intake / jnp.where(eats, now.intake, 1.0), 1.0)
    share = data["feeding_adjustment"] * data["trophic_interactions"]
    wanted, ceiling = feeding * (1 - share + share * hunger), data["longest_feeding"]
    return ceiling - jax.nn.softplus(30 * (ceiling - wanted)) / 30
