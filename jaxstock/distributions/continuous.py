"""Distributions of one continuous number."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxstock.distributions.base import Scalar, Shape, numbers
from jaxstock.distributions.special import HALF_LOG_TWO_PI, capped, log_rising


class Normal(Scalar):
    """The normal distribution."""

    def __init__(self, mean: Any = 0.0, sd: Any = 1.0) -> None:
        self.mean, self.sd = numbers(mean), numbers(sd)

    def _formula(self, x: Array) -> Array:
        return -0.5 * jnp.square((x - self.mean) / self.sd) - (jnp.log(self.sd) + HALF_LOG_TWO_PI)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.normal(self.mean, self.sd, shape)

    def _in_scipy(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.sd)


class LogNormal(Scalar):
    """A positive number whose log is normal. The density is that of the number, not of its log."""

    support = "positive"

    def __init__(self, mean_log: Any, sd_log: Any) -> None:
        self.mean_log, self.sd_log = numbers(mean_log), numbers(sd_log)

    def unwrapped(self, x: Array, seen: Array) -> tuple[Scalar, Array, Array]:
        return Normal(self.mean_log, self.sd_log), jnp.log(jnp.where(seen, x, 1.0)), seen

    def _outside(self, x: Array) -> Array:
        return (x <= 0) | (x == jnp.inf)

    def _formula(self, x: Array) -> Array:
        log = jnp.log(x)
        return Normal(self.mean_log, self.sd_log)._formula(log) - log

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.lognormal(self.mean_log, self.sd_log, shape)


class StudentT(Scalar):
    """mean + scale * t, where t has the given degrees of freedom."""

    def __init__(self, mean: Any, scale: Any, degrees: Any) -> None:
        self.mean, self.scale, self.degrees = numbers(mean), numbers(scale), numbers(degrees)

    def centre_and_spread(self) -> tuple[Any, Any]:
        return self.mean, self.scale

    def _formula(self, x: Array) -> Array:
        degrees = capped(self.degrees)
        constant = log_rising(degrees / 2, 0.5) - 0.5 * jnp.log(math.pi * degrees)
        kernel = jnp.log1p(jnp.square((x - self.mean) / self.scale) / degrees)
        return constant - jnp.log(self.scale) - 0.5 * (degrees + 1) * kernel

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.mean + self.scale * rng.standard_t(self.degrees, shape)

    def _in_scipy(self, stats: Any) -> Any:
        return stats.t(self.degrees, self.mean, self.scale)


class Gamma(Scalar):
    """The gamma distribution, with mean shape * scale and a CV of 1 / sqrt(shape)."""

    support = "positive"

    def __init__(self, shape: Any, scale: Any) -> None:
        self.shape, self.scale = numbers(shape), numbers(scale)

    def _formula(self, x: Array) -> Array:
        constant = jnp.where(self.shape > 0, gammaln(self.shape), jnp.nan)
        kernel = (self.shape - 1) * jnp.log(jnp.where(x == 0, 1.0, x)) - x / self.scale
        # At zero, x^(shape - 1) is infinite, 1 or 0.
        limit = jnp.where(self.shape < 1, jnp.inf, -jnp.inf)
        kernel += jnp.where((x == 0) & (self.shape != 1), limit, 0.0)
        return kernel - self.shape * jnp.log(self.scale) - constant

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.gamma(self.shape, self.scale, shape)

    def _in_scipy(self, stats: Any) -> Any:
        return stats.gamma(self.shape, scale=self.scale)
