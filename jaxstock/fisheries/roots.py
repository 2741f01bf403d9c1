"""Solving one equation in one unknown, with exact derivatives of the solution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Curve = Callable[[Array], Array]

# A Newton step of this relative size leaves an error of about its square.
_LAST_STEP = 1e-10
# Only bisection is sure to end, so it takes over from a slow Newton's method.
_NEWTON_STEPS = 40
_MOST_STEPS = _NEWTON_STEPS + 100


class _Search(NamedTuple):
    """The function has its first sign at `near`, and the other at `far` once it has `crossed`."""

    trial: Array
    near: Array
    far: Array
    first_sign: Array
    crossed: Array
    found: Array
    ended: Array
    steps: Array


def find_root(function: Curve, lower: Any, upper: Any) -> Array:
    """The x from `lower` to `upper` at which function(x) is zero, like R's uniroot.

    `function` takes one number and returns one, and must cross zero with a slope. It may read
    parameters from the code around it. The root's derivatives by those are exact to any order, by
    the implicit function theorem, so it is safe in an objective, a scan and a model with random
    effects. Use `jax.vmap` to solve many equations.

    `lower` and `upper` are finite, and the function should have opposite signs at them. The search
    is Newton's method from `lower`, with bisection as its safeguard. It gives NaN if it finds no
    root, or meets a NaN.
    """
    lower, upper = jax.lax.stop_gradient((jnp.asarray(lower, float), jnp.asarray(upper, float)))

    def checked(x: Array) -> Array:
        value = jnp.asarray(function(x), float)
        if value.shape or lower.shape or upper.shape:
            raise ValueError(
                f"find_root solves for one number, but the function gives the shape {value.shape} "
                f"and the ends have {lower.shape} and {upper.shape}. Use jax.vmap to solve many."
            )
        return value

    def solve(function: Curve, _: Array) -> tuple[Array, Array]:
        no, zero = jnp.zeros((), bool), jnp.zeros(())
        first = _Search(lower, lower, upper, zero, no, no, no, jnp.zeros((), int))
        last = jax.lax.while_loop(lambda s: ~s.ended, lambda s: _improved(function, s), first)
        return jnp.where(last.found, last.trial, lower), last.found.astype(float)

    def divide(linear: Curve, change: Array) -> Array:
        # A search that failed on a flat must not spoil the gradients of other quantities.
        slope = linear(jnp.ones_like(change))
        return change / jnp.where(slope == 0, 1.0, slope)

    root, found = jax.lax.custom_root(checked, lower, solve, divide, has_aux=True)
    return jnp.where(found > 0, root, jnp.nan)


def _improved(function: Curve, search: _Search) -> _Search:
    trial, is_first = search.trial, search.steps == 0
    value, slope = jax.jvp(function, (trial,), (jnp.ones_like(trial),))
    first_sign = jnp.where(is_first, jnp.sign(value), search.first_sign)
    short = jnp.sign(value) == first_sign
    near, far = jnp.where(short, trial, search.near), jnp.where(short, search.far, trial)
    crossed, middle = search.crossed | ~short, (near + far) / 2

    step = jnp.where(is_first & (value == 0), 0.0, -value / slope)
    settled = (jnp.abs(step) <= _LAST_STEP * jnp.abs(trial)) & (jnp.isfinite(slope) | (value == 0))
    inside = (trial + step - near) * (trial + step - far) < 0
    by_newton = settled | (inside & (search.steps < _NEWTON_STEPS))
    exhausted = (middle == near) | (middle == far) | (search.steps >= _MOST_STEPS)
    return _Search(
        jnp.where(by_newton, trial + step, jnp.where(crossed, middle, far)),
        near,
        far,
        first_sign,
        crossed,
        (settled | crossed) & ~jnp.isnan(value),
        settled | exhausted | jnp.isnan(value),
        search.steps + 1,
    )
