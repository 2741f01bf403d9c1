"""Pieces of densities whose derivatives stay finite and accurate at the edges."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGE = 1e4
# From here on, the first term that the series leaves out is 3e-15 or less.
_STIRLING_FROM = 12
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
# Beyond this, a dispersion changes no digit of a density, and its sixth power is still a float.
_NO_DISPERSION = 1e50


def ruled_out(impossible: Any) -> Array:
    """A term of minus infinity for an impossible value. Added, it leaves a NaN to show."""
    return jnp.where(impossible, -jnp.inf, 0.0)


def capped(size: Any) -> Array:
    """A size, concentration or degrees of freedom, held where its derivatives would underflow."""
    return jnp.where(size > _NO_DISPERSION, _NO_DISPERSION, size)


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


def stirling_series(count: Array) -> Array:
    """`stirling_error` for a large count."""
    inverse = 1 / count
    series: Any = 0.0
    for coefficient in reversed(_STIRLING_SERIES):
        series = coefficient + series * (inverse * inverse)
    return series * inverse


def stirling_error(count: Array, log_count: Array) -> Array:
    """log(count!) less Stirling's formula for it, without the cancellation of that difference.

    A small count is first raised into the series' range. That costs far less than `gammaln`.
    """
    small = count < _STIRLING_FROM
    low = jnp.where(small, count, 1.0)
    raised = jnp.where(small, count + _STIRLING_FROM, count)
    # (low + 1) (low + 2) ... (low + _STIRLING_FROM), with its factors paired from the two ends.
    base = low * (low + _STIRLING_FROM + 1)
    steps = range(1, _STIRLING_FROM // 2 + 1)
    product = math.prod(base + step * (_STIRLING_FROM + 1 - step) for step in steps)
    lowering = (raised + 0.5) * jnp.log(raised) - jnp.log(product) - (low + 0.5) * log_count
    return stirling_series(raised) + jnp.where(small, lowering - _STIRLING_FROM, 0.0)
