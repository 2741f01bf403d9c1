"""Ecosim's dynamics (Martell 2002, eqs. 5.2 to 5.14), month by month.

Biomass is carried as the log of its ratio to Ecopath's, so it stays positive. Plankton turn over
many times a month, so each step is linearly implicit: Verwer's ROS2, which is of second order
whatever matrix stands in for the Jacobian. That lets one inverse, at the balance, serve all steps.

`web` holds the arrays of `coefficients.py`. Its groups include the imports, which never change.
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


class Controls(NamedTuple):
    """The flow control of each predator, and of its link to each prey that is set apart."""

    shared: Array
    apart: Array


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


def arena(control: Array, exposed: Array | float, foraging: Array) -> Array:
    """Eq. 5.14: a flow as a ratio to Ecopath's, for each unit of the prey's relative biomass.

    `exposed` is the prey's feeding time, and `foraging` the predator's times its relative biomass.
    Solving for the search rate at the balance leaves only the flow control.
    """
    return (1 + control) * exposed * foraging / (control * (1 + exposed) + (1 - control) * foraging)


def _predation(
    web: Values, controls: Controls, relative: Array, feeding: Array
) -> tuple[Array, Array]:
    """What each group eats, and what is eaten of it for each unit of its relative biomass.

    Most prey share their predator's arena, which makes both sums products with a constant matrix.
    """
    foraging, apart = relative * _feeding_of_all(web, feeding), web["apart"]
    shared = arena(controls.shared, 1.0, foraging)
    own = web["apart_flows"] * arena(controls.apart, feeding[:, None], foraging)
    eaten = shared * (relative @ web["shared_flows"]) + (apart @ relative) @ own
    lost = web["shared_flows"] @ shared + own.sum(axis=1) @ apart
    return (
        jnp.where(web["trophic_interactions"], eaten, web["eaten"]),
        jnp.where(web["trophic_interactions"], lost, web["lost"]),
    )


def _feeding_of_all(web: Values, feeding: Array) -> Array:
    return feeding @ web["apart"] + (1 - web["apart"].sum(axis=0))


def rates(
    web: Values, controls: Controls, state: Array, feeding: Array, fishing: Array, production: Array
) -> Rates:
    relative = jnp.exp(state)
    biomass = relative * web["biomass"]
    eaten, lost = _predation(web, controls, relative, feeding)
    mortality = web["other_mortality"] + fishing + lost * (1 / web["biomass"])
    ceiling = web["production_ceiling"]
    growth = web["own_production"] * production * (ceiling / (1 + (ceiling - 1) * relative))
    dead = web["other_mortality"] * biomass + web["unassimilated"] * eaten
    debris = (web["fate"] * dead + web["discard_fate"] * (fishing * biomass)).sum(axis=1)
    gain = web["efficiency"] * eaten + debris @ web["detritus"] + web["detritus_input"]
    share = 1 / biomass
    return Rates(growth + gain * share - mortality - web["migration"], eaten * share, mortality)


def _pool_month(
    web: Values, pools: Pools, state: Array, now: Rates, base: Rates
) -> tuple[Pools, Array]:
    """Eqs. 5.6 to 5.10, and the relative log biomass of each group a month later."""
    fixed = web["pools"]
    stages = jnp.stack([fixed["juvenile"], fixed["adult"]])
    relative, balanced = jnp.exp(stages @ state), stages @ web["biomass"]
    juvenile_food, adult_food = relative * (stages @ now.intake) / (stages @ base.intake)
    juvenile_survival, survival = jnp.exp(-(stages @ (now.mortality + web["migration"])) / 12)
    crowding = pools.numbers.sum(axis=1) / fixed["numbers"].sum(axis=1)
    growth = fixed["growth"] * juvenile_food / crowding
    graduates = pools.numbers * fixed["oldest"]
    # Adults grow by alpha each, in proportion to each one's food, so together by their total food.
    adult_biomass = survival * (
        fixed["alpha"] * fixed["adults"] * adult_food + fixed["rho"] * relative[1] * balanced[1]
    ) + (graduates * pools.weights).sum(axis=1)
    older = (pools.numbers - graduates)[:, :-1] * juvenile_survival[:, None]
    pools = Pools(
        jnp.hstack([relative[1, :, None], older]),
        jnp.pad(pools.weights[:, :-1], ((0, 0), (1, 0))) + growth[:, None],
        pools.adults * survival + graduates.sum(axis=1),
    )
    biomass = jnp.stack([(pools.numbers * pools.weights).sum(axis=1), adult_biomass])
    pooled = jnp.tensordot(jnp.log(biomass / balanced), stages, 2)
    return pools, pooled + state * (1 - stages.sum(axis=(0, 1)))


def _forced(web: Values, state: Array, pools: Pools, known: Array) -> tuple[Array, Pools]:
    """Groups set to their known log biomass, where that is not NaN. Body weights are kept."""
    fixed, moved = web["pools"], jnp.where(jnp.isnan(known), state, known)
    juveniles, adults = (jnp.exp(fixed[stage] @ (moved - state)) for stage in ("juvenile", "adult"))
    return moved, Pools(pools.numbers * juveniles[:, None], pools.weights, pools.adults * adults)


def _adjusted(web: Values, feeding: Array, now: Rates, base: Rates) -> Array:
    """Eq. 5.13, under a rounded ceiling: without one, a starving group's time grows without end."""
    usual, intake = web["apart"] @ base.intake, web["apart"] @ now.intake
    hunger = usual / jnp.where(usual > 0, intake, 1.0)
    share = web["feeding_adjustment"] * web["trophic_interactions"]
    wanted, ceiling = feeding * (1 - share + share * hunger), web["longest_feeding"]
    return ceiling - jax.nn.softplus(30 * (ceiling - wanted)) / 30


def run(web: Values, controls: Controls, production: Array, steps: int) -> dict[str, Array]:
    """Each month's relative biomass, feeding time, total mortality and relative adult weight."""
    fixed, size = web["pools"], web["biomass"].size
    step, rest, awake = 1 / (12 * steps), jnp.zeros(size), jnp.ones(len(web["apart"]))

    def at_balance(state: Array) -> Rates:
        return rates(web, controls, state, awake, web["base_fishing"], jnp.ones(()))

    base = at_balance(rest)
    jacobian = jax.jacfwd(lambda state: at_balance(state).change)(rest)
    # A forced group does not move, so each set of forced groups has its own inverse.
    inverses = jnp.linalg.inv(jnp.eye(size) - _GAMMA * step * web["moving"][:, :, None] * jacobian)

    def month(carry: tuple[Array, Array, Pools], given: Values) -> tuple[Any, tuple[Array, ...]]:
        first, feeding, pools = carry
        inputs, which = (given["fishing"], given["production"]), given.get("forced_set", 0)
        free, inverse = web["moving"][which], inverses[which]
        if "forced" in given:
            first, pools = _forced(web, first, pools, given["forced"])

        def advance(carry: tuple[Array, Rates, Array], _: None) -> tuple[Any, None]:
            """One step, which also adds to the month's mean rates and mean error."""
            state, mean, error = carry
            here = rates(web, controls, state, feeding, *inputs)
            one = inverse @ (here.change * free)
            ahead = rates(web, controls, state + _limited(step * one), feeding, *inputs)
            two = inverse @ (ahead.change * free - 2 * one)
            mean = jax.tree.map(lambda old, a, b: old + (a + b) * (0.5 / steps), mean, here, ahead)
            # The gap to the first-order step, state + step * one, estimates the error.
            error += jnp.abs(one + two) * (state > _NEGLIGIBLE) * (0.5 * step / steps)
            return (state + _limited(step * (1.5 * one + 0.5 * two)), mean, error), None

        begin = (first, Rates(rest, rest, rest), rest)
        state, now, errors = jax.lax.scan(advance, begin, length=steps, unroll=steps <= 2)[0]
        adults = pools.adults
        if len(adults):
            pools, state = _pool_month(web, pools, state, now, base)
        if "forced" in given:
            state, pools = _forced(web, state, pools, given["forced"])
        state = jnp.where(state < _EXTINCT, _EXTINCT, state)
        record = (first, state, feeding, adults, now.mortality, errors)
        return (state, _adjusted(web, feeding, now, base), pools), record

    start = (rest, awake, Pools(fixed["numbers"], fixed["weights"], fixed["adults"]))
    monthly = {name: jnp.repeat(values, 12, axis=0) for name, values in web["yearly"].items()}
    # For the gradient, working a month out again is faster than storing all that it computed.
    first, last, feeding, adults, mortality, errors = jax.lax.scan(
        jax.checkpoint(month, prevent_cse=False), start, {**monthly, "production": production}
    )[1]
    weight = jnp.exp(first @ fixed["adult"].T) * fixed["adults"] / adults
    return {
        "biomass": jnp.exp((first + last) / 2),
        "feeding": _feeding_of_all(web, feeding),
        "mortality": mortality,
        "mean_weight": weight @ fixed["adult"] + (1 - fixed["adult"].sum(axis=0)),
        "step_error": errors,
    }


def _limited(move: Array) -> Array:
    return jnp.where(move > 3, 3.0, jnp.where(move < -3, -3.0, move))
