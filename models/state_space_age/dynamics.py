"""The objective. Arrays have a row a year and a column an age."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock import distributions as dist

Values = Mapping[str, Any]
# The first year's states have no density in the fit. As in SAM, residuals give them this one.
_VAGUE = dist.Normal(0, 10)


class State(NamedTuple):
    log_n: Array
    fishing: Array
    # Z, the sum of fishing and natural mortality.
    total: Array
    # Of no meaning at an age that is not fished.
    log_catch: Array


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    log_n, fished = p["log_n"], data["state"] >= 0
    log_f = p["log_f"][:, jnp.maximum(data["state"], 0)]
    fishing = fished * jnp.exp(log_f)
    total = fishing + data["natural_mortality"]
    z = jnp.where(fished, total, 1.0)
    state = State(log_n, fishing, total, log_n + log_f + jnp.log(-jnp.expm1(-z) / z))

    numbers, caught = jnp.exp(log_n), fished * jnp.exp(state.log_catch)
    derived = {
        "spawning_biomass": spawning_biomass(numbers, fishing, data),
        "mean_fishing_mortality": (fishing * data["averaged"]).sum(axis=1),
        "recruits": numbers[:, 0],
        "total_biomass": (numbers * data["stock_weight"]).sum(axis=1),
        "fitted_catch": (caught * data["catch_weight"]).sum(axis=1),
    }
    fitted = {"catch": _log_catch(p, data["catch"], state)}
    for name, survey in data["surveys"].items():
        fitted[name] = _log_index(p, data, survey, state, derived)

    expected = _expected_log_numbers(p, data, state, derived["spawning_biomass"])
    survival = dist.Normal(expected, jnp.exp(p["log_sd_numbers"])[data["numbers_sd"]])
    components = {
        "fishing_process": _chain(p, "log_f", _fishing_steps(p, data)),
        "numbers_process": _chain(p, "log_n", survival),
    }
    for name, fleet in fleets(data).items():
        components[name if name == "catch" else f"survey {name}"] = dist.observe(
            fleet,
            "observed",
            _errors(p, fleet, fitted[name]),
            transform="log",
            where=fleet["year"] <= fleet["last_year"],
            group=fleet["age"][None, :],
            label=name,
        )

    with_catches = rows_of(data["catch"])
    derived["fitted_catch"] = derived["fitted_catch"][with_catches]
    for part in ("landings", "discards") if "landings" in data else ():
        derived[part] = (caught * data[part]).sum(axis=1)[with_catches]
    reported = {"numbers_at_age": numbers, "fishing_at_age": fishing}
    reported |= {f"fitted_fleet_{at}": jnp.exp(own) for at, own in enumerate(fitted.values())}
    return js.Objective(components, derived, reported)


def spawning_biomass(numbers: Array, fishing: Array, biology: Values) -> Array:
    before = (
        fishing * biology["fishing_before_spawning"]
        + biology["natural_mortality"] * biology["mortality_before_spawning"]
    )
    return (numbers * jnp.exp(-before) * biology["maturity"] * biology["stock_weight"]).sum(axis=-1)


def log_recruits(p: Values, data: Values, spawners: Array) -> Array:
    """Ricker's a S exp(-b S), or Beverton and Holt's a S / (1 + b S)."""
    crowding = jnp.exp(p["log_b"]) * spawners
    loss = crowding if data["recruitment"] == "ricker" else jnp.log1p(crowding)
    return p["log_a"] + jnp.log(spawners) - loss


def fleets(data: Values) -> dict[str, Values]:
    return {"catch": data["catch"], **data["surveys"]}


def rows_of(fleet: Values) -> slice:
    return slice(fleet["first_row"], fleet["first_row"] + fleet["year"].size)


def columns_of(fleet: Values) -> slice:
    return slice(fleet["first_column"], fleet["first_column"] + fleet["age"].size)


def _chain(p: Values, name: str, later: Any) -> Array:
    first = dist.process(p, name, _VAGUE, at=0, in_fit=False)
    return first + dist.process(p, name, later, at=np.s_[1:])


def _fishing_steps(p: Values, data: Values) -> Any:
    """Log F is a random walk, whose steps may be correlated between its states."""
    before, sd = p["log_f"][:-1], jnp.exp(p["log_sd_fishing"])[data["fishing_sd"]]
    if data["correlation"] == "independent":
        return dist.Normal(before, sd)
    rho = jnp.tanh(p["atanh_rho"])
    if data["correlation"] == "ar1":
        return dist.AR1(rho, sd, before)
    return dist.MultivariateNormal(before, jnp.outer(sd, sd) * (rho + (1 - rho) * np.eye(sd.size)))


def _expected_log_numbers(p: Values, data: Values, state: State, spawners: Array) -> Array:
    """For every year but the first."""
    if data["recruitment"] == "random-walk":
        recruits = state.log_n[:-1, 0]
    else:
        # The first year's spawners stand in for any earlier ones.
        born = np.maximum(np.arange(1, spawners.size) - data["recruitment_lag"], 0)
        recruits = log_recruits(p, data, spawners[born])
    left = (state.log_n - state.total)[:-1]
    oldest = jnp.logaddexp(left[:, -2], left[:, -1]) if data["plus_group"] else left[:, -2]
    return jnp.column_stack([recruits, left[:, :-2], oldest])


def _log_catch(p: Values, catch: Values, state: State) -> Array:
    """What is reported is the true catch over its scale."""
    return state.log_catch[rows_of(catch), columns_of(catch)] - _own(p, catch, "log_catch_scale")


def _log_index(p: Values, data: Values, survey: Values, state: State, derived: Values) -> Array:
    """log q + power * log(what is there to be seen)."""
    rows, columns = rows_of(survey), columns_of(survey)
    present = (state.log_n - survey["timing"] * state.total)[rows]
    if survey["measures"]:
        there = jnp.log(_measured(data, survey, state, derived))[rows, None]
    elif survey["sums_older"]:
        older = jnp.log(jnp.exp(present[:, columns.stop - 1 :]).sum(axis=1))
        there = jnp.column_stack([present[:, columns.start : columns.stop - 1], older])
    else:
        there = present[:, columns]
    return _own(p, survey, "log_q") + jnp.exp(_own(p, survey, "log_power")) * there


def _measured(data: Values, survey: Values, state: State, derived: Values) -> Array:
    """What an index without ages follows, by year."""
    if survey["measures"] == "fishable-biomass":
        share = state.fishing / state.fishing.sum(axis=1, keepdims=True)
        return (share * jnp.exp(state.log_n - state.total / 2) * data["catch_weight"]).sum(axis=1)
    present = jnp.exp(state.log_n - survey["timing"] * state.total)
    return {
        "spawning-biomass": derived["spawning_biomass"],
        "catch": derived["fitted_catch"],
        "total-biomass": (present * data["stock_weight"]).sum(axis=1),
        "total-numbers": present.sum(axis=1),
        "fishing-mortality": derived["mean_fishing_mortality"],
    }[survey["measures"]]


def _errors(p: Values, fleet: Values, mean: Array) -> Any:
    """Of a year's log observations. Ages a distance d apart have the correlation 0.5^d."""
    sd = jnp.exp(_own(p, fleet, "log_sd_observed"))
    if "log_distance" not in fleet:
        return dist.Normal(mean, sd)
    order = np.arange(sd.size)
    crossed = (order[:, None, None] > order[:-1]) != (order[None, :, None] > order[:-1])
    apart = (crossed * jnp.exp(_own(p, fleet, "log_distance"))).sum(axis=-1)
    return dist.MultivariateNormal(mean, jnp.outer(sd, sd) * jnp.exp(-np.log(2) * apart))


def _own(p: Values, fleet: Values, name: str) -> Any:
    """A fleet's elements of a parameter, and 0 where it has none."""
    return jnp.append(p[name], 0.0)[fleet[name]] if name in fleet else 0.0
