"""The compiled loops: a minimisation, and gradients at a list of probe points."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.core.point import Point
from jaxstock.core.transforms import Fold, apply_fold
from jaxstock.fitting import bfgs

# From fixed effects and a first guess at the random effects.
Evaluate = Callable[[Array, Array], Point]


def dense_loop(
    evaluate: Evaluate,
    fold: Fold,
    random: Array,
    inverse_hessian: Array,
    probes: Array,
    controls: Array,
) -> tuple[Point, Array, Array, Array]:
    """Minimise by BFGS, or probe, sharing one compiled copy of the objective.

    `controls` holds the most evaluations, the tolerance, the first radius, and whether to probe.
    A probe is a coordinate and a value to put there. Returns the best point, the inverse Hessian,
    the number of evaluations, and a row a probe: its value, gradient and random effects.
    """
    budget, tolerance, radius, probing = *controls[:3], controls[3] != 0
    size = fold.origin.size

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        best, state, count, rows = carry
        moved, slope = apply_fold(fold, bfgs.trial(state))
        row = jnp.minimum(count, len(probes) - 1)
        coordinate, value = probes[row]
        probed = jnp.where(jnp.arange(size) == coordinate, value, fold.origin)
        point = evaluate(jnp.where(probing, probed, moved), best.random)

        def minimise() -> tuple[Point, bfgs.State]:
            gradient = jnp.where(fold.rate == 0, 0.0, point.gradient * slope)
            new_state, accepted = bfgs.advance(state, point.value, gradient, tolerance)
            keep = accepted | (count == 0)
            return jax.tree.map(lambda a, b: jnp.where(keep, a, b), point, best), new_state

        best, state = jax.lax.cond(probing, lambda: (best, state), minimise)
        record = jnp.concatenate([point.value[None], point.gradient, point.random])
        return best, state, count + 1, jax.lax.dynamic_update_index_in_dim(rows, record, row, 0)

    best, state, count, rows = jax.lax.while_loop(
        lambda carry: ~carry[1].done & (carry[2] < budget),
        step,
        (
            Point(fold.origin, random, jnp.zeros(()), jnp.zeros(size)),
            bfgs.start(inverse_hessian, radius),
            jnp.zeros((), int),
            jnp.zeros((len(probes), 1 + size + random.size)),
        ),
    )
    return best, state.inverse_hessian, count, rows


def probe_loop(
    evaluate: Evaluate, origin: Array, random: Array, probes: Array, count: Array
) -> Array:
    """The probing half of `dense_loop`, for models too large for a dense matrix."""

    def step(row: Array, rows: Array) -> Array:
        coordinate, value = probes[row]
        point = evaluate(jnp.where(jnp.arange(origin.size) == coordinate, value, origin), random)
        return rows.at[row].set(jnp.concatenate([point.value[None], point.gradient, point.random]))

    empty = jnp.zeros((len(probes), 1 + origin.size + random.size))
    return jax.lax.fori_loop(0, count, step, empty)
