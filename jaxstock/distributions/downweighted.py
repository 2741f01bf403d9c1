"""A normal distribution that is fitted robustly, by giving outliers less weight."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxstock.distributions.base import numbers
from jaxstock.distributions.continuous import Normal
from jaxstock.distributions.special import HALF_LOG_TWO_PI


class DownweightedNormal(Normal):
    """A normal whose log density multiplies each squared error by a `weight`, such as Tukey's.

    The weights belong to the estimator, so draws and residuals are those of the plain normal. A
    value of weight zero still counts towards the sd, and is still drawn.
    """

    def __init__(self, mean: Any, sd: Any, weight: Any) -> None:
        super().__init__(mean, sd)
        self.weight = numbers(weight)

    def _formula(self, x: Array) -> Array:
        squares = self.weight * jnp.square((x - self.mean) / self.sd)
        return -0.5 * squares - (jnp.log(self.sd) + HALF_LOG_TWO_PI)
