"""Selectivity and maturity curves."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def logistic(x: Any, midpoint: Any, slope: Any) -> Array:
    """Rises from 0 to 1, passing a half at `midpoint`."""
    return jax.nn.sigmoid(slope * (x - midpoint))


def dome(x: Any, midpoint: Any, slope: Any, fall: Any) -> Array:
    """Two half normals that meet at a peak of 1. It is down to a half again `fall` past the peak.

    Like `logistic`, it rises through a half at `midpoint`, with a gradient of `slope` / 4.
    """
    rise = 4 * math.log(2) / slope
    past = x - midpoint - rise
    return jnp.exp(-math.log(2) * (past / jnp.where(past < 0, rise, fall)) ** 2)
