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


def relative_recruits(depletion: Any, compensation: Any, curve: str = "beverton-holt") -> Array:
    """R / R0 at S / S0 = `depletion`, on a "beverton-holt" or "ricker" `curve`.

    `compensation` is Goodyear's ratio: recruits a spawner at the origin, over that when unfished.
    """
    if _is_ricker(curve):
        return depletion * jnp.exp(jnp.log(compensation) * (1 - depletion))
    return compensation * depletion / (1 + (compensation - 1) * depletion)


def equilibrium_recruits(spr: Any, compensation: Any, curve: str = "beverton-holt") -> Array:
    """R / R0 at equilibrium. It is negative where the stock collapses.

    `spr` is spawners per recruit over their unfished value. `compensation` and `curve` are as in
    `relative_recruits`.
    """
    if _is_ricker(curve):
        return jnp.log(compensation * spr) / (jnp.log(compensation) * spr)
    return (compensation * spr - 1) / ((compensation - 1) * spr)


def compensation_from_steepness(steepness: Any, curve: str = "beverton-holt") -> Array:
    """Goodyear's ratio of a `curve` whose R / R0 is `steepness` at a fifth of S0."""
    if _is_ricker(curve):
        return (5 * steepness) ** 1.25
    return 4 * steepness / (1 - steepness)


def _is_ricker(curve: str) -> bool:
    if curve not in ("beverton-holt", "ricker"):
        raise ValueError(f"curve must be 'beverton-holt' or 'ricker', not {curve!r}.")
    return curve == "ricker"
