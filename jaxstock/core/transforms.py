"""Maps from unbounded numbers onto bounded parameters.

Minimisers use a fold, which reaches a bound at a finite point: an optimum on the bound is then an
ordinary minimum. Samplers need a bijection, which only approaches it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Fold(NamedTuple):
    """A fold centred on `origin`, where a unit move changes a parameter by about its scale.

    With z = angle + rate * move, two bounds give lower + span * sin(z)^2, and one bound gives
    bound + span * (sqrt(z^2 + 1) - 1).
    """

    origin: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    span: np.ndarray
    angle: np.ndarray
    rate: np.ndarray


def fold_at(origin: np.ndarray, lower: np.ndarray, upper: np.ndarray, scale: np.ndarray) -> Fold:
    """The fold whose zero move gives `origin`."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    both = has_lower & has_upper
    span = np.where(both, upper - lower, np.where(has_upper, -scale, scale))
    share = (origin - np.where(has_lower, lower, np.where(has_upper, upper, origin))) / span
    angle = np.where(both, np.arcsin(np.sqrt(np.clip(share, 0, 1))), np.sqrt(share * (share + 2)))
    # A move of one is worth `scale`, whether by the slope or, on a bound, by the curvature.
    ratio = scale / np.abs(span)
    rate = np.minimum(ratio / np.maximum(np.sin(2 * angle), np.sqrt(ratio)), 1.0)
    return Fold(origin, lower, upper, span, angle, np.where(both, rate, 1.0))


def apply_fold(fold: Fold, move: Any) -> tuple[Any, Any]:
    """The parameters after a move, and their slopes with respect to it, in NumPy or JAX.

    Changes are written as products, so a small move loses no digits between wide bounds.
    """
    xp = move.__array_namespace__()
    has_lower, has_upper = xp.isfinite(fold.lower), xp.isfinite(fold.upper)
    both, either = has_lower & has_upper, has_lower | has_upper
    turn = fold.rate * move
    z = fold.angle + turn
    root = xp.sqrt(z * z + 1)
    one_sided = turn * (z + fold.angle) / (root + xp.sqrt(fold.angle**2 + 1))
    two_sided = xp.sin(turn) * xp.sin(z + fold.angle)
    change = xp.where(both, two_sided, xp.where(either, one_sided, turn))
    slope = xp.where(both, xp.sin(2 * z), xp.where(either, z / root, 1.0))
    point = xp.minimum(xp.maximum(fold.origin + fold.span * change, fold.lower), fold.upper)
    return point, fold.span * fold.rate * slope


def constrain(z: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The logistic or exponential bijection, and the log of each slope."""
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    both, one = has_lower & has_upper, has_lower ^ has_upper
    bound = jnp.where(has_lower, lower, jnp.where(has_upper, upper, 0.0))
    width = jnp.where(both, upper - lower, 1.0)
    distance = jnp.exp(jnp.where(one, z, 0.0))
    point = jnp.where(one, bound + jnp.where(has_lower, distance, -distance), z)
    point = jnp.where(both, bound + width * jax.nn.sigmoid(z), point)
    logistic = jnp.log(width) - jax.nn.softplus(z) - jax.nn.softplus(-z)
    return point, jnp.where(both, logistic, jnp.where(one, z, 0.0))


def unconstrain(
    point: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `constrain` at a point inside the bounds, and its slope."""
    above = np.where(np.isfinite(lower), point - lower, 1.0)
    below = np.where(np.isfinite(upper), upper - point, 1.0)
    z = np.where(np.isfinite(lower), np.log(above / below), np.log(below))
    slope = np.where(np.isfinite(lower), 1 / above + np.isfinite(upper) / below, -1 / below)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    return np.where(bounded, z, point), np.where(bounded, slope, 1.0)
