"""Pieces of densities whose derivatives stay finite and accurate at the edges."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGE = 1e4


def times_log(count: Any, value: Any) -> Array:
    """count * log(value), which is zero with all its derivatives in `value` for a zero count."""
    return count * jnp.log(jnp.where(count == 0, 1.0, value))


def log_factorial(count: Any) -> Array:
    """Infinite for a negative count, which so has no probability."""
    return jnp.where(count < 0, jnp.inf, gammaln(count + 1.0))


def log_rising(base: Any, count: Any) -> Array:
    """log Gamma(base + count) - log Gamma(base).

    The difference cancels as a dispersion vanishes and `base` grows, so Stirling's series takes
    over there.
    """
    large = base > _LARGE
    small, big = jnp.where(large, 1.0, base), jnp.where(large, base, _LARGE)
    series = (big - 0.5) * jnp.log1p(count / big) + count * (jnp.log(big + count) - 1)
    series -= count / big / (12 * (big + count))
    return jnp.where(large, series, gammaln(small + count) - gammaln(small))
