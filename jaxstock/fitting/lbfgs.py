"""Optax's L-BFGS, for models too large for a dense matrix."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.core.transforms import apply_fold
from jaxstock.fitting.loops import Evaluate, Minimisation
from jaxstock.random_effects.laplace import Inner


def limited_memory_loop(
    evaluate: Evaluate, random: Array, inner: Inner | None, task: Minimisation
) -> tuple[tuple[Array, Array], Inner | None]:
    """The best fixed effects found, and the number of evaluations. See `dense_loop`."""
    import optax

    fold, (budget, tolerance, radius) = task.fold, task.limits

    # Optax's first step has unit length, so moves are measured in units of the first radius.
    def value_and_gradient(move: Array) -> tuple[Array, Array]:
        fixed, slope = apply_fold(fold, radius * move)
        point, _ = evaluate(fixed, random, inner)
        gradient = jnp.where(fold.rate == 0, 0.0, radius * slope * point.gradient)
        finite = jnp.isfinite(point.value) & jnp.isfinite(gradient).all()
        return jnp.where(finite, point.value, jnp.inf), jnp.where(finite, gradient, 0.0)

    @jax.custom_vjp
    def objective(move: Array) -> Array:
        return value_and_gradient(move)[0]

    objective.defvjp(value_and_gradient, lambda gradient, weight: (weight * gradient,))
    solver = optax.lbfgs(memory_size=20)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        move, state, value, gradient, count, _ = carry
        update, state = solver.update(
            gradient, state, move, value=value, grad=gradient, value_fn=objective
        )
        search = state[-1]
        better = search.value < value
        done = ~better | (-0.5 * (gradient * update).sum() < tolerance)
        count += search.info.num_linesearch_steps
        return jnp.where(better, move + update, move), state, search.value, search.grad, count, done

    origin = jnp.zeros_like(fold.origin)
    move, *_, count, _ = jax.lax.while_loop(
        lambda carry: ~carry[5] & (carry[4] < budget),
        step,
        (origin, solver.init(origin), *value_and_gradient(origin), jnp.ones((), int), False),
    )
    return (apply_fold(fold, radius * move)[0], count), inner
