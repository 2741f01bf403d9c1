"""The Tweedie distribution between Poisson and gamma: a Poisson number of gamma lumps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from jaxstock.distributions.base import Scalar, Shape, numbers

_TERMS = 80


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
            reach = 12 * np.sqrt(rate) + 40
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
        kernel = x * jnp.exp((1 - power) * log_mean) / (1 - power)
        kernel -= jnp.exp((2 - power) * log_mean) / (2 - power)
        series = _log_series(jnp.where(x == 0, 1.0, x), dispersion, power)
        impossible = jnp.where((power > 1) & (power < 2) & (dispersion > 0), 0.0, jnp.nan)
        kernel = jnp.where(nothing, 0.0, kernel / dispersion)
        return kernel + jnp.where(x == 0, 0.0, series) + impossible

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        rate, each, scale = self._lumps()
        return rng.gamma(rng.poisson(rate, shape) * each, scale)


def _log_series(x: Array, dispersion: Any, power: Any) -> Array:
    """The part of the density that is free of the mean: Dunn and Smyth's (2005) sum over lumps.

    Its terms form a bell. Where that is wide, every few terms times their spacing give the same
    sum to rounding, so a fixed number of terms serves any value.
    """
    shape = (2 - power) / (power - 1)
    log_x = jnp.log(x)
    slope = shape * (log_x - jnp.log(dispersion * (power - 1))) - jnp.log(dispersion * (2 - power))
    peak = jax.lax.stop_gradient(jnp.exp((2 - power) * log_x) / (dispersion * (2 - power)))
    width = jax.lax.stop_gradient(jnp.sqrt(peak * (power - 1)))
    spacing = jnp.maximum(1.0, jnp.floor(0.4 * width))
    first = jnp.maximum(1.0, jnp.round(peak) - 0.45 * _TERMS * spacing)
    lumps = first[..., None] + spacing[..., None] * np.arange(_TERMS)
    terms = lumps * slope[..., None] - gammaln(lumps + 1)
    terms -= gammaln(lumps * jnp.asarray(shape)[..., None])
    return logsumexp(terms, axis=-1) + jnp.log(spacing) - log_x
