"""Dense BFGS as a state machine that consumes one gradient a step.

The line search is part of the state, so the loop around it calls the objective in one place only.
Each further call site would be compiled again, at seconds apiece.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_DECREASE = 1e-4
_CURVATURE = 0.9
_MOST_TRIES = 30
_MOST_STALLS = 8


class State(NamedTuple):
    """The best point so far, and the search along `direction` from it."""

    position: Array
    value: Array
    gradient: Array
    inverse_hessian: Array
    direction: Array
    length: Array
    # The longest step known to be too short, with its value and slope.
    short: Array
    # The shortest step known to be too long, with its value.
    long: Array
    # No coordinate moves further than this in one step: long early steps land on plateaus.
    radius: Array
    tries: Array
    # Accepted steps in a row that gained nothing beyond rounding.
    stalls: Array
    done: Array


def start(inverse_hessian: Array, radius: Array) -> State:
    """The state whose first trial is the origin."""
    zeros, zero = jnp.zeros(len(inverse_hessian)), jnp.zeros(())
    return State(
        zeros, zero + jnp.inf, zeros, inverse_hessian, zeros, zero, jnp.zeros(3),
        jnp.full(2, jnp.inf), radius, zero, zero, jnp.zeros((), bool),
    )  # fmt: skip


def trial(state: State) -> Array:
    """Where to evaluate next."""
    return state.position + state.length * state.direction


def advance(state: State, value: Array, gradient: Array, tolerance: float) -> tuple[State, Array]:
    """The next state given the trial's value and gradient, and whether the trial was accepted.

    It is done when the predicted further decrease, g' H^-1 g / 2, is below `tolerance`, or when
    the line search gives up.
    """
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    gradient = jnp.where(finite, gradient, 0.0)
    first = jnp.isinf(state.value)
    first_slope = (state.gradient * state.direction).sum()
    slope = (gradient * state.direction).sum()
    # Near the minimum, differences in value drown in rounding while slopes stay exact.
    level = (value <= state.value + 1e-14 * jnp.abs(state.value)) & (slope <= -0.8 * first_slope)
    lower = finite & ((value <= state.value + _DECREASE * state.length * first_slope) | level)
    longest = _longest(state.direction, state.radius)
    at_radius = state.length >= longest
    bracketed = jnp.isfinite(state.long[0])
    accepted = lower & (first | (slope >= _CURVATURE * first_slope) | at_radius | bracketed)

    step = state.length * state.direction
    inverse_hessian = _updated(state.inverse_hessian, step, gradient - state.gradient, accepted)
    direction = -_times(inverse_hessian, gradient)
    new_slope = (gradient * direction).sum()
    radius = jnp.where(accepted & at_radius, 2 * state.radius, state.radius)
    # Expect to gain no more than a few times what the last step gained.
    expected = 4 * (state.value - value) / -new_slope
    opening = jnp.minimum(jnp.where(expected > 1e-3, expected, 1.0), 1.0)
    opening = jnp.minimum(opening, _longest(direction, radius))

    short = jnp.where(lower, jnp.stack([state.length, value, slope]), state.short)
    too_long = jnp.stack([state.length, jnp.where(finite, value, jnp.inf)])
    long = jnp.where(lower, state.long, too_long)
    retry = jnp.where(lower, jnp.minimum(4 * state.length, longest), _between(short, long))

    stalls = jnp.where(value < state.value - 1e-14 * jnp.abs(value), 0.0, state.stalls + 1)
    # Before any step the matrix is only a guess, and says little about the distance.
    finished = ~(-0.5 * new_slope > jnp.where(first, 1e-12, 1.0) * tolerance) | (
        stalls >= _MOST_STALLS
    )

    def pick(if_accepted: Array, otherwise: Array) -> Array:
        return jnp.where(accepted, if_accepted, otherwise)

    return State(
        position=pick(state.position + step, state.position),
        value=pick(value, state.value),
        gradient=pick(gradient, state.gradient),
        inverse_hessian=inverse_hessian,
        direction=pick(direction, state.direction),
        length=pick(opening, retry),
        short=pick(jnp.stack([jnp.zeros(()), value, new_slope]), short),
        long=pick(jnp.full(2, jnp.inf), long),
        radius=radius,
        tries=pick(jnp.zeros(()), state.tries + 1),
        stalls=pick(stalls, state.stalls),
        done=pick(finished, first | (state.tries >= _MOST_TRIES)),
    ), accepted


def _times(matrix: Array, vector: Array) -> Array:
    """Written as a sum, a small product stays in the compiled loop, but a large one is slow."""
    return matrix @ vector if vector.size > 100 else (matrix * vector).sum(axis=1)


def _longest(direction: Array, radius: Array) -> Array:
    return radius / jnp.max(jnp.abs(direction), initial=0.0)


def _between(short: Array, long: Array) -> Array:
    """The minimum of the parabola through the bracket, kept well inside it."""
    width = long[0] - short[0]
    share = -0.5 * short[2] * width / (long[1] - short[1] - short[2] * width)
    return short[0] + width * jnp.where(share > 0.1, jnp.minimum(share, 0.5), 0.1)


def _updated(inverse: Array, step: Array, change: Array, wanted: Array) -> Array:
    """The BFGS update, H + s v' + v s'. It is skipped unless it keeps H positive definite."""
    curvature = (step * change).sum()
    mapped = _times(inverse, change)
    vector = (0.5 * (1 + (change * mapped).sum() / curvature) * step - mapped) / curvature
    safe = curvature > 1e-12 * jnp.sqrt((step * step).sum() * (change * change).sum())
    vector = jnp.where(wanted & safe & jnp.isfinite(vector).all(), vector, 0.0)
    return inverse + step[:, None] * vector + vector[:, None] * step
