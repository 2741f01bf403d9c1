"""Reference points and projections from one year's step. See docs/own-advice.md."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.mortality import fishing_for
from jaxstock.fisheries.reference_points import (
    MOST_FISHING,
    equilibrium_points,
    limit_points,
    status,
)

Values = Mapping[str, Any]

_RECENT_YEARS = 3
# A catch counts as taken if this share of it is.
_TAKEN = 0.999


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics:
    """How a stock answers to fishing. A model's `advice(values, data)` function returns this.

    A state is whatever describes the stock at the start of a year, such as its numbers at age. It
    is an array, or a tuple or dict of them. F is one number. The functions are written in JAX.

    - `state`: the state in the last fitted year.
    - `step(state, F, noise)` returns the next year's state. `noise` is a standard normal number.
    - `catch(state, F)` returns the year's catch.
    - `biomass(state, F)` returns the biomass that status and the limit refer to.
    - `past_biomass`, `past_fishing`, `past_catch`: that biomass, F and the catch in each year.
    - `per_recruit(F)` returns the state that one recruit a year settles at.
    - `equilibrium_recruits(biomass_per_recruit)` returns the recruitment that the stock settles
      at. Give a number instead for a mean recruitment, which defines no MSY.

    The rest is optional.

    - `spr`: the target spawning-potential ratio.
    - `limit`: the limit biomass, as a share of the unfished biomass.
    - `points`: reference points and status series that add to the usual ones, or replace them.
      A model with no `per_recruit` gives all of its own here.
    - `noise(key, years)` returns other noise for `step`, with a row a year.
    - `first_state(noise)` returns the state in the first projected year, in place of `state`.
    - `rule(state, F, scenario)` returns the F to apply, given the one that the scenario asks for.
    - `most_fishing`: the largest F that is used to take a catch.
    - `series(state, F)` returns more yearly numbers to project, by name.
    - `outcomes(series)` returns more single numbers, by name, from all the projected series.
    - `biomass_name`: the name of the projected biomass. By default it is that of `past_biomass`
      among the model's values, or else "biomass".
    """

    state: Any = None
    step: Callable[[Any, Any, Any], Any]
    catch: Callable[[Any, Any], Any]
    biomass: Callable[[Any, Any], Any]
    past_biomass: Any
    past_fishing: Any
    past_catch: Any
    per_recruit: Callable[[Array], Any] | None = None
    equilibrium_recruits: Any = None
    spr: Any = 0.4
    limit: Any = 0.2
    points: Values = field(default_factory=dict)
    noise: Callable[[Array, int], Any] | None = None
    first_state: Callable[[Any], Any] | None = None
    rule: Callable[[Any, Array, Values], Any] | None = None
    most_fishing: Any = MOST_FISHING
    series: Callable[[Any, Any], Values] | None = None
    outcomes: Callable[[Values], Values] | None = None
    biomass_name: str = ""


def recent(series: Any) -> Array:
    """The mean of the last three years."""
    return jnp.asarray(series)[-_RECENT_YEARS:].mean(axis=0)


def reference_points(stock: Dynamics) -> dict[str, Array]:
    """The reference points and status series, by name."""
    points = {"recent_catch": recent(stock.past_catch)}
    if stock.per_recruit:
        points |= equilibrium_points(
            _per_recruit(stock, stock.catch),
            _per_recruit(stock, stock.biomass),
            stock.equilibrium_recruits,
            spr=stock.spr,
            limit=stock.limit,
        )
    points |= {**stock.points, **_limits(stock)}
    return status(points, stock.past_biomass, stock.past_fishing) | points


def project(stock: Dynamics, scenario: Values, years: int, key: Array) -> dict[str, Array]:
    """One future: its series by year, and what a manager asks of them."""
    name = stock.biomass_name or "biomass"

    def year(state: Any, noise: Any) -> tuple[Any, dict[str, Array]]:
        fishing = _fishing(stock, state, scenario)
        return stock.step(state, fishing, noise), {
            name: stock.biomass(state, fishing),
            "fishing_mortality": fishing,
            "catch": stock.catch(state, fishing),
            **(stock.series(state, fishing) if stock.series else {}),
        }

    noise = stock.noise(key, years) if stock.noise else jax.random.normal(key, (years,))
    first_noise = jax.tree.map(lambda rows: rows[0], noise)
    if stock.first_state:
        first = stock.first_state(first_noise)
    else:
        state = jax.tree.map(jnp.asarray, stock.state)
        first = stock.step(state, stock.past_fishing[-1], first_noise)
    # Each year steps with the next one's noise. The state after the last is not used.
    later_noise = jax.tree.map(lambda rows: jnp.roll(rows, -1, axis=0)[:years], noise)
    series = jax.lax.scan(year, first, later_noise, length=years)[1]
    return {
        **series,
        "mean_catch": series["catch"].mean(),
        "risk_catch_not_taken": (series["catch"] < _TAKEN * scenario["catch"]).any(),
        **biomass_outcomes(series[name], stock.past_biomass),
        **_limit_risk(stock, series[name]),
        **(stock.outcomes(series) if stock.outcomes else {}),
    }


def biomass_outcomes(future: Array, past: Any) -> dict[str, Array]:
    return {
        "final_over_current_biomass": future[-1] / past[-1],
        "risk_below_lowest_biomass": future.min() < jnp.min(past),
    }


def _per_recruit(stock: Dynamics, amount: Callable[[Any, Any], Any]) -> Callable[[Array], Array]:
    per_recruit = stock.per_recruit
    assert per_recruit
    return lambda fishing: amount(per_recruit(fishing), fishing)


def _fishing(stock: Dynamics, state: Any, scenario: Values) -> Any:
    """The F that takes the catch, capped by the scenario's F. With neither, the recent mean."""
    catch, cap = scenario["catch"], scenario["fishing_mortality"]
    needed = fishing_for(lambda fishing: stock.catch(state, fishing), catch, stock.most_fishing)
    without_catch = jnp.where(jnp.isnan(cap), recent(stock.past_fishing), cap)
    # A solve that failed stays NaN, so that the draw is reported and not given another F.
    fishing = jnp.where(jnp.isnan(catch), without_catch, jnp.where(cap < needed, cap, needed))
    return stock.rule(state, fishing, scenario) if stock.rule else fishing


def _limits(stock: Dynamics) -> dict[str, Array]:
    """The unfished and limit biomasses, of those that the stock defines."""
    found = {}
    if "unfished_biomass" in stock.points:
        found = limit_points(stock.points["unfished_biomass"], stock.limit)
    elif stock.per_recruit:
        biomass, recruits = _per_recruit(stock, stock.biomass), stock.equilibrium_recruits
        each = biomass(jnp.zeros(()))
        unfished = each * (jnp.maximum(recruits(each), 0.0) if callable(recruits) else recruits)
        found = limit_points(unfished, stock.limit)
    if "limit_biomass" in stock.points:
        # NaN is a setting that was left unset.
        own = stock.points["limit_biomass"]
        usual = found.get("limit_biomass", jnp.nan)
        found["limit_biomass"] = jnp.where(jnp.isnan(own), usual, own)
    return found


def _limit_risk(stock: Dynamics, biomass: Array) -> dict[str, Array]:
    """A stock that cannot replace itself is below any share of what it should be unfished."""
    limits = _limits(stock)
    if not limits:
        return {}
    limit, doomed = limits["limit_biomass"], limits.get("unfished_biomass", jnp.nan) <= 0
    # Any other undefined limit must not read as no risk.
    undefined = jnp.where(doomed, 1.0, jnp.nan)
    return {"risk_below_limit": jnp.where(jnp.isnan(limit), undefined, biomass.min() < limit)}
