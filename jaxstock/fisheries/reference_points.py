"""Reference points, from a model's own per-recruit functions of one fishing mortality, F.

Each F is bracketed on a grid and then solved for, with exact derivatives by whatever the functions
close over. It is NaN if there is none up to `most`.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.roots import Curve, find_root

# The F that leaves 1% of the fully selected fish.
MOST_FISHING = -math.log(0.01)
_GRID = np.concatenate([[0.0], np.geomspace(1e-4, 1, 63)])


def survivorship(mortality: Array, plus_group: bool = True) -> Array:
    """Numbers at the start of each age for one recruit, given total `mortality` at age.

    With `plus_group`, the last age holds all the older fish too.
    """
    alive = jnp.exp(mortality - jnp.cumsum(mortality))
    return alive.at[-1].divide(-jnp.expm1(-mortality[-1])) if plus_group else alive


def f_at_spr(spawners_per_recruit: Curve, ratio: Any, most: float = MOST_FISHING) -> Array:
    """The least F that cuts spawners per recruit to `ratio` of their unfished value."""
    unfished = spawners_per_recruit(jnp.zeros(()))
    return _first_root(lambda fishing: spawners_per_recruit(fishing) / unfished - ratio, most)


def f_01(yield_per_recruit: Curve, most: float = MOST_FISHING) -> Array:
    """The least F at which the slope of yield per recruit is a tenth of its slope at zero."""
    slope = _slope(yield_per_recruit)
    first = slope(jnp.zeros(()))
    return _first_root(lambda fishing: slope(fishing) / first - 0.1, most)


def f_msy(equilibrium_yield: Curve, most: float = MOST_FISHING) -> Array:
    """The F of the highest yield. NaN if no F has a yield, or if `most` has the highest."""
    grid = jnp.asarray(most * _GRID)
    yields = jax.vmap(equilibrium_yield)(grid)
    best = jnp.argmax(jnp.where(jnp.isnan(yields), -jnp.inf, yields))
    slope = _slope(equilibrium_yield)
    found = (yields[best] > 0) & ((best < grid.size - 1) | (slope(grid[-1]) < 0))
    lower, upper = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, grid.size - 1)]
    return jnp.where(found, find_root(slope, lower, upper), jnp.nan)


def value_at(curve: Curve, fishing: Array) -> Array:
    """curve(fishing), where an F of NaN does not spoil the gradients of other quantities."""
    missing = jnp.isnan(fishing)
    return jnp.where(missing, jnp.nan, curve(jnp.where(missing, 0.0, fishing)))


def equilibrium_points(
    yield_per_recruit: Curve,
    spawners_per_recruit: Curve,
    recruits: Curve | Array | float,
    *,
    spr: Any,
    limit: Any,
    most: float = MOST_FISHING,
) -> dict[str, Array]:
    """Reference points by name. Their biomass is that of `spawners_per_recruit`.

    `recruits` is a mean recruitment, or else gives the equilibrium recruitment at any spawners
    per recruit. Only the second defines MSY.
    """

    def recruitment(fishing: Array) -> Array:
        if callable(recruits):
            return jnp.maximum(recruits(spawners_per_recruit(fishing)), 0.0)
        return jnp.asarray(recruits)

    def biomass(fishing: Array) -> Array:
        return recruitment(fishing) * spawners_per_recruit(fishing)

    def catch(fishing: Array) -> Array:
        return recruitment(fishing) * yield_per_recruit(fishing)

    points = {}
    if callable(recruits):
        best = f_msy(catch, most)
        points = {
            "msy": value_at(catch, best),
            "f_msy": best,
            "biomass_msy": value_at(biomass, best),
        }
    proxy, unfished = f_at_spr(spawners_per_recruit, spr, most), biomass(jnp.zeros(()))
    return points | {
        "f_spr": proxy,
        # A mean recruitment gives this biomass even where no F can reach it.
        "biomass_spr": value_at(biomass, proxy) if callable(recruits) else spr * unfished,
        "f_01": f_01(yield_per_recruit, most),
        **limit_points(unfished, limit),
    }


def limit_points(unfished: Array, share: Any) -> dict[str, Array]:
    """A stock that cannot replace itself has no unfished biomass to take a share of."""
    limit = jnp.where(unfished > 0, share * unfished, jnp.nan)
    return {"unfished_biomass": unfished, "limit_biomass": limit}


def status(points: Mapping[str, Array], biomass: Array, fishing: Array) -> dict[str, Array]:
    """Biomass and F over their values at MSY, or else at the spawning-potential ratio."""
    basis = "msy" if "f_msy" in points else "spr"

    def over(series: Array, reference: Array) -> Array:
        defined = reference > 0
        return jnp.where(defined, series / jnp.where(defined, reference, 1.0), jnp.nan)

    pairs = {"biomass": (biomass, f"biomass_{basis}"), "fishing": (fishing, f"f_{basis}")}
    return {
        f"{kind}_over_{basis}": over(series, points[reference])
        for kind, (series, reference) in pairs.items()
        if reference in points
    }


def _slope(curve: Curve) -> Curve:
    return lambda fishing: jax.jvp(curve, (fishing,), (jnp.ones_like(fishing),))[1]


def _first_root(curve: Curve, most: float) -> Array:
    """Where a curve that is positive at zero first stops being so."""
    grid = jnp.asarray(most * _GRID)
    values = jax.vmap(curve)(grid)
    after = jnp.argmin(values > 0)
    found = (after > 0) & (values[after] <= 0)
    root = find_root(curve, grid[jnp.maximum(after - 1, 0)], grid[after])
    return jnp.where(found, root, jnp.nan)
