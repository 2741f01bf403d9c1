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


def relative_recruits(depletion: Any, compensation: Any, curve: str) -> Array:
    """R / R0 at S / S0 = `depletion`, on a "beverton-holt" or "ricker" curve.

    `compensation` is Goodyear's ratio: recruits a spawner at the origin, over that when unfished.
    """
    if curve == "ricker":
        return depletion * jnp.exp(jnp.log(compensation) * (1 - depletion))
    return compensation * depletion / (1 + (compensation - 1) * depletion)


def equilibrium_recruits(spr: Any, compensation: Any, curve: str) -> Array:
    """R / R0 at equilibrium, at a spawning-potential ratio. Negative where the stock collapses."""
    if curve == "ricker":
        return jnp.log(compensation * spr) / (jnp.log(compensation) * spr)
    return (compensation * spr - 1) / ((compensation - 1) * spr)


def compensation_from_steepness(steepness: Any, curve: str) -> Array:
    """Goodyear's ratio, given R / R0 at a fifth of the unfished spawners."""
    if curve == "ricker":
        return (5 * steepness) ** 1.25
    return 4 * steepness / (1 - steepness)
