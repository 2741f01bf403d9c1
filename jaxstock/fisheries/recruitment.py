"""Stock-recruitment curves."""

from typing import Any

import jax.numpy as jnp
from jax import Array


def ricker(spawners: Any, slope: Any, decline: Any) -> Array:
    """slope * S * exp(-decline * S)."""
    return slope * spawners * jnp.exp(-decline * spawners)


def beverton_holt(spawners: Any, slope: Any, most: Any) -> Array:
    """Starts with `slope` recruits a spawner and levels off at `most` recruits."""
    return slope * spawners / (1 + slope * spawners / most)
