"""Length and weight at age."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.lax import erf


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
    cumulative = erf((edges - mean[..., None]) * (0.5**0.5 / sd[..., None]))
    return 0.5 * (cumulative[..., 1:] - cumulative[..., :-1])
