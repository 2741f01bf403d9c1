"""The Tweedie distribution between Poisson and gamma: a Poisson number of gamma lumps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxstock.distributions.base import Scalar, Shape, numbers
from jaxstock.distributions.special import HALF_LOG_TWO_PI, stirling_error, stirling_series

_TERMS = 80
# A Poisson chance underflows within this many standard deviations, and lumps, of its mean.
_REACH_IN_SD, _REACH_IN_LUMPS = 40, 250


class Tweedie(Scalar):
    """Zero or a positive number, with variance dispersion * mean^power, for 1 < power < 2."""

    support = "zero or positive"
    harmless = {"power": 1.5}

    def __init__(self, mean: Any, dispersion: Any, power: Any) -> None:
        self.mean, self.dispersion, self.power = numbers(mean), numbers(dispersion), numbers(power)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from scipy import special, stats

        def one(x: float, rate: float, shape: float, scale: float) -> tuple[float, float, float]:
            if x == 0:
                return 0.0, np.exp(-rate), -np.expm1(-rate)
            # A far value's tail comes from numbers of lumps that are themselves far from usual.
            reach = _REACH_IN_SD * np.sqrt(rate) + _REACH_IN_LUMPS
            lumps = np.arange(max(1, int(rate - reach)), int(rate + reach))
            chance = stats.poisson.pmf(lumps, rate)
            below = np.exp(-rate) + chance @ special.gammainc(lumps * shape, x / scale)
            return below, 0.0, chance @ special.gammaincc(lumps * shape, x / scale)

        return np.vectorize(one, otypes=[float] * 3)(x, *self._lumps())

    def centre_and_spread(self) -> tuple[Any, Any]:
        return self.mean, np.sqrt(self.dispersion * self.mean**self.power)

    def _lumps(self) -> tuple[Any, Any, Any]:
        """The expected number of lumps, and the shape and scale of each."""
        mean, dispersion, power = self.mean, self.dispersion, self.power
        rate = mean ** (2 - power) / (dispersion * (2 - power))
        return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)

    def _formula(self, x: Array) -> Array:
        dispersion, power = self.dispersion, self.power
        nothing = (x == 0) & (self.mean == 0)
        log_mean = jnp.log(jnp.where(nothing, 1.0, self.mean))
        rate = jnp.exp((2 - power) * log_mean) / (dispersion * (2 - power))
        log_x = jnp.log(jnp.where(x == 0, 1.0, x))
        # Half the deviance, in a form whose terms stay small as the power nears 1 or 2.
        ratio = jnp.where(x == 0, 0.0, log_mean - log_x)
        rise, fall = (jnp.expm1(order * ratio) / order for order in (2 - power, 1 - power))
        misfit = jnp.exp((2 - power) * log_x) * (rise - fall) / dispersion
        positive = _log_density_at_mean(log_x, dispersion, power) - misfit
        impossible = jnp.where((power > 1) & (power < 2) & (dispersion > 0), 0.0, jnp.nan)
        return jnp.where(x == 0, jnp.where(nothing, 0.0, -rate), positive) + impossible

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        rate, each, scale = self._lumps()
        return rng.gamma(rng.poisson(rate, shape) * each, scale)


def _log_density_at_mean(log_x: Array, dispersion: Any, power: Any) -> Array:
    """The log density of x if it is also the mean: Dunn and Smyth's (2005) sum over lumps.

    Its terms form a bell. Where that is wide, every few terms times their spacing give the same
    sum to rounding, so a fixed number of terms serves any value. Stirling's formula is taken out
    of each term's two factorials, which leaves nothing large to cancel.
    """
    log_peak = (2 - power) * log_x - jnp.log(dispersion * (2 - power))
    log_peak, power = log_peak[..., None], jnp.asarray(power)[..., None]
    peak, shape = jnp.exp(log_peak), (2 - power) / (power - 1)
    held = jax.lax.stop_gradient(peak)
    spacing = jnp.maximum(1.0, jnp.floor(0.4 * jnp.sqrt(held * jax.lax.stop_gradient(power - 1))))
    first = jnp.maximum(1.0, jnp.round(held) - 0.45 * _TERMS * spacing)
    lumps = first + spacing * np.arange(_TERMS)
    # The sum over a wide, whole bell is an integral, so its points may move with the peak. Were
    # they held, a curvature would be the small difference of two vast numbers.
    moves = (spacing > 1) & (first > 1)
    log_stretch = jnp.where(moves, log_peak - jax.lax.stop_gradient(log_peak), 0.0)
    offset = jnp.where(moves, (lumps - held) / held, 0.0)
    # Each term's distance from the peak, lumps log(lumps / peak) + peak - lumps.
    log_lumps = jnp.log(lumps)
    distance = jnp.where(
        moves,
        peak * ((1 + offset) * jnp.log1p(offset) - offset),
        lumps * (log_lumps - log_peak - 1) + peak,
    )
    stretch = jnp.exp(log_stretch)
    # Lumps that move are many, so the series alone gives their derivatives, at far less cost.
    own = stirling_series(lumps * stretch) + (
        stirling_error(lumps, log_lumps) - stirling_series(lumps)
    )
    total = stirling_error(lumps * (stretch * shape), log_lumps + (log_stretch + jnp.log(shape)))
    terms = -distance / (power - 1) - own - total
    constant = 0.5 * jnp.log(shape) + jnp.log(spacing) + log_stretch - 2 * HALF_LOG_TWO_PI
    return logsumexp(terms, axis=-1) + constant[..., 0] - log_x
