"""Length and weight at age."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# These map x from 0 to 6, past which erfc is below rounding, to a position from -1 to 1.
_CENTRE, _OFFSET, _STRETCH = 3.0, 2.0, 9.0
_DEGREE = 17


def schnute_fraction(age: Any, rho: Any, last_age: int) -> Array:
    """The share of growth from age 1 to `last_age` that is done by `age`."""
    log_rho = jnp.log(rho)
    return (1 - jnp.exp(log_rho * (age - 1))) / (1 - jnp.exp(log_rho * (last_age - 1)))


def von_bertalanffy(age: Any, asymptotic_length: Any, k: Any, t0: Any) -> Array:
    """Length at age."""
    return asymptotic_length * (1 - jnp.exp(-k * (age - t0)))


def von_bertalanffy_from_schnute(
    length_first: Any, length_last: Any, rho: Any, last_age: int
) -> tuple[Array, Array, Array]:
    """The asymptotic length, k and t0 of the same curve."""
    remaining = rho ** (last_age - 1)
    reach = length_last - length_first * remaining
    t0 = 1 - jnp.log((length_last - length_first) / reach) / jnp.log(rho)
    return reach / (1 - remaining), -jnp.log(rho), t0


def weight_at_length(length: Any, a: Any, b: Any) -> Array:
    return a * jnp.exp(b * jnp.log(length))


def bin_probabilities(edges: Any, mean: Array, sd: Array) -> Array:
    """The normal probability of each length bin, on a new last axis."""
    return _between_edges(*(jnp.asarray(value, dtype=float) for value in (edges, mean, sd)))


@jax.custom_jvp
def _between_edges(edges: Array, mean: Array, sd: Array) -> Array:
    return jnp.diff(_half_erf(_scaled(edges, mean, sd)))


@_between_edges.defjvp
def _bin_slopes(values: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    """In closed form, which shares its exponentials with the probabilities."""
    x, (edges, mean, sd) = _scaled(*values), changes
    height, scale = jnp.exp(-x * x), (2 * math.pi) ** -0.5 / values[2]
    change = (
        jnp.diff(height * edges) * scale[..., None]
        - jnp.diff(height) * (mean * scale)[..., None]
        - jnp.diff(height * x) * (sd * 2**0.5 * scale)[..., None]
    )
    return _between_edges(*values), change


def _scaled(edges: Array, mean: Array, sd: Array) -> Array:
    return (edges - mean[..., None]) * (0.5**0.5 / sd[..., None])


def _half_erf(x: Array) -> Array:
    """erf(x) / 2, to 2e-15. XLA's own float64 erf is a slow library call for each element."""
    position, total = _OFFSET - _STRETCH / (_CENTRE + jnp.abs(x)), jnp.zeros(())
    for coefficient in _tail_polynomial():
        total = total * position + coefficient
    return jnp.copysign(0.5 - jnp.exp(-x * x) * total, x)


@functools.cache
def _tail_polynomial() -> list[float]:
    """exp(x^2) erfc(x) / 2, interpolated in `position`. The highest power comes first."""

    def scaled_tail(positions: np.ndarray) -> Any:
        points = _STRETCH / (_OFFSET - positions) - _CENTRE
        return [math.exp(x * x) * math.erfc(x) / 2 for x in points]

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_tail, _DEGREE))[::-1].tolist()
