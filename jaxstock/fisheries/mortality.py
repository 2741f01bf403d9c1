"""Catches and fishing mortality."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def soft_floor(value: Any, floor: Any) -> tuple[Array, Array]:
    """ADMB's posfun: a positive, smooth stand-in for `value`, and its squared shortfall."""
    shortfall = jnp.minimum(value - floor, 0.0)
    return jnp.where(value >= floor, value, floor / (1 - shortfall / floor)), shortfall**2


def baranov_catch(stock: Any, fishing: Any, natural: Any) -> Array:
    """The catch when both mortalities act all year."""
    total = fishing + natural
    return stock * fishing / total * -jnp.expm1(-total)


def fishing_from_survivors(catch: Any, survivors: Any, natural: Any) -> Array:
    """The F at which a cohort yields `catch` and leaves `survivors`.

    Newton's method solves C / N' = F (exp(F + M) - 1) / (F + M), which is convex in F. A last
    step outside the stopped gradient carries the implicit derivative.
    """

    def newton(fishing: Array, ratio: Array, natural: Array) -> Array:
        total = fishing + natural
        growth = jnp.expm1(total) / total
        slope = growth + fishing * (jnp.exp(total) - growth) / total
        return fishing - (fishing * growth - ratio) / slope

    live = (catch / survivors, natural + jnp.zeros(()))
    ratio, mortality = jax.lax.stop_gradient(live)
    pope = jnp.log1p(ratio * jnp.exp(-mortality / 2))
    root = jax.lax.fori_loop(0, 8, lambda _, f: newton(f, ratio, mortality), pope)
    # Two steps, so that second derivatives are exact too.
    return newton(newton(root, *live), *live)
