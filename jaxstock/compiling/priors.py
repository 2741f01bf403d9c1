"""The densities of priors, with R's arguments and their normalising constants."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def _normal(x: Array, mean: Array, sd: Array) -> Array:
    return 0.5 * ((x - mean) / sd) ** 2 + jnp.log(sd) + 0.5 * math.log(2 * math.pi)


def _lognormal(x: Array, log_mean: Array, log_sd: Array) -> Array:
    return _normal(jnp.log(x), log_mean, log_sd) + jnp.log(x)


def _times_log(factor: Array, x: Array) -> Array:
    """factor * log(x), which is zero with a zero gradient when the factor is zero."""
    return factor * jnp.log(jnp.where(factor == 0, 1.0, x))


def _gamma(x: Array, shape: Array, rate: Array) -> Array:
    return rate * x - _times_log(shape - 1, x) - shape * jnp.log(rate) + lax.lgamma(shape)


def _beta(x: Array, a: Array, b: Array) -> Array:
    constant = lax.lgamma(a) + lax.lgamma(b) - lax.lgamma(a + b)
    return constant - _times_log(a - 1, x) - _times_log(b - 1, 1 - x)


NEGATIVE_LOG_DENSITY: dict[str, Callable[[Array, Array, Array], Array]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "beta": _beta,
}
