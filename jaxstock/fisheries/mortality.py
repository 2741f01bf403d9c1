"""Catches and fishing mortality."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxstock.fisheries.roots import Curve, find_root


def soft_floor(value: Any, floor: Any) -> tuple[Array, Array]:
    """ADMB's posfun: a positive, smooth stand-in for `value`, and its squared shortfall."""
    shortfall = jnp.minimum(value - floor, 0.0)
    return jnp.where(value >= floor, value, floor / (1 - shortfall / floor)), shortfall**2


def baranov_catch(stock: Any, fishing: Any, natural: Any) -> Array:
    """The catch when both mortalities act all year."""
    total = fishing + natural
    return stock * fishing / total * -jnp.expm1(-total)


def fishing_for(catch_at: Curve, catch: Any, most: Any) -> Array:
    """The least F at which catch_at(F) is `catch`, or `most` if that is not enough.

    Catch is concave in F while it rises, so the search climbs to the least from below.
    """
    root = find_root(lambda fishing: catch_at(fishing) - catch, 0.0, most)
    beyond = jnp.where(catch_at(jnp.asarray(most, float)) <= catch, most, jnp.nan)
    return jnp.where(jnp.isnan(root), jnp.where(catch < 0, 0.0, beyond), root)


def fishing_from_catch(catch: Any, stock: Any, natural: Any, most: float) -> Array:
    """The F, up to `most`, at which the Baranov equation gives `catch`.

    `stock` is at the start of the year, and `natural` is M. Arrays are solved element by element.
    """

    def one(catch: Array, stock: Array, natural: Array, most: Array) -> Array:
        return fishing_for(lambda fishing: baranov_catch(stock, fishing, natural), catch, most)

    return jnp.vectorize(one)(catch, stock, natural, most)


def harvest_mortality(rate: Array, least_escapement: float = 0.01) -> tuple[Array, Array]:
    """F = -log(1 - rate), kept finite by `soft_floor`, and that floor's squared shortfall."""
    return _floored_mortality(rate, least_escapement), soft_floor(1 - rate, least_escapement)[1]


@jax.custom_jvp
def _floored_mortality(rate: Array, floor: Any) -> Array:
    escapement, shortfall = soft_floor(1 - rate, floor)
    # log1p keeps F above zero however large a profile makes the stock.
    return -jnp.log1p(jnp.where(shortfall > 0, escapement - 1, -rate))


@partial(_floored_mortality.defjvp, symbolic_zeros=True)
def _floored_slope(values: tuple[Any, Any], changes: tuple[Any, Any]) -> tuple[Array, Array]:
    """In closed form, so that a loop over years keeps one number a year for its gradient."""
    rate, floor = values
    above = 1 - rate - floor
    slope = 1 / (floor + jnp.where(above < 0, -above, above))
    slopes = (slope, jnp.where(above < 0, 2 * (slope - 1 / floor), 0.0))
    moving = zip(slopes, changes, strict=True)
    parts = [by * change for by, change in moving if not isinstance(change, SymbolicZero)]
    return _floored_mortality(*values), sum(parts[1:], parts[0])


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
