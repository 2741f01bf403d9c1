"""Profiling a quantity that depends on random effects.

Holding the quantity at a value costs the joint objective f some rise above its mode u*. The
profile adds that rise to the marginal objective L:

    P(x) = L(x) + min_u [f(x, u) + spring(x, u)] - f(x, u*).

Its minimum is the fit, it does not change with the quantity's scale, and it is exact for a linear
normal model. Both minima are stationary in u, so its gradient needs no derivative of either.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.core.point import Point
from jaxstock.random_effects.laplace import Laplace

_MOST_STEPS = 300
_MOST_DIRECTIONS = 50


def pulled(
    laplace: Laplace, spring: Callable[[Array, Array], Array], mode: Point, factor: Any
) -> Point:
    """The profile's value and gradient, with the random effects that the spring leaves."""
    fixed, effects, joint = mode.fixed, laplace.effects, laplace.joint
    given = joint.given(fixed)

    def total(random: Array) -> Array:
        return joint.value(given, random) + spring(fixed, random)

    def rise_at(fixed: Array, random: Array) -> Array:
        given = joint.given(fixed)
        return joint.value(given, random) + spring(fixed, random) - joint.value(given, mode.random)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        best, best_value, step, count, _ = carry
        (value, slope), times = jax.linearize(jax.value_and_grad(total), best + step)
        lower = value <= best_value + 1e-12 * jnp.abs(best_value)
        slope *= effects.moving
        new_step = _newton_step(
            jnp.where(lower, slope, 0.0),
            lambda direction: times(direction)[1] * effects.moving,
            lambda vector: effects.solve(factor, vector),
        )
        return (
            jnp.where(lower, best + step, best),
            jnp.where(lower, value, best_value),
            jnp.where(lower, new_step, 0.25 * step),
            count + 1,
            lower & (-(slope * new_step).sum() < 1e-13),
        )

    best, _, step, _, solved = jax.lax.while_loop(
        lambda carry: ~carry[4] & (carry[3] < _MOST_STEPS) & jnp.isfinite(mode.value),
        iterate,
        (mode.random, jnp.inf, jnp.zeros_like(mode.random), 0, False),
    )
    rise, gradient = jax.value_and_grad(rise_at)(fixed, best + step)
    value = jnp.where(solved, mode.value + rise, jnp.nan)
    return Point(fixed, best + step, value, mode.gradient + gradient)


def _newton_step(
    slope: Array, times: Callable[[Array], Array], solve: Callable[[Array], Array]
) -> Array:
    """Conjugate gradients, preconditioned by the Hessian at the mode, up to negative curvature."""

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        step, residual, direction, old_size, first_size, count, _ = carry
        scaled = solve(residual)
        size = (residual * scaled).sum()
        first_size = jnp.where(count == 0, size, first_size)
        direction = scaled + size / old_size * direction
        product = times(direction)
        curvature = (direction * product).sum()
        length = jnp.where(curvature > 0, size / curvature, jnp.where(count == 0, 1.0, 0.0))
        done = ~(curvature > 0) | (size < 1e-12 * first_size)
        moved = step + length * direction, residual - length * product
        return *moved, direction, size, first_size, count + 1, done

    zeros, one = jnp.zeros_like(slope), jnp.ones(())
    return jax.lax.while_loop(
        lambda carry: ~carry[6] & (carry[5] < _MOST_DIRECTIONS),
        iterate,
        (zeros, -slope, zeros, one, one, 0, False),
    )[0]
