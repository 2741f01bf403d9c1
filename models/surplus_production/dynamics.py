"""Pella and Tomlinson's production, with process and observation error. The states are log B/K."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.models.common import indices

Values = Mapping[str, Any]


def shape(p: Values, data: Values) -> Any:
    return jnp.exp(p["log_shape"]) if data["estimate_shape"] else data["shape"]


def first_state(p: Values, data: Values) -> Any:
    if data["estimate_initial_depletion"]:
        return p["log_initial_depletion"]
    return jnp.log(data["initial_depletion"])


def grown(p: Values, data: Values, state: Any) -> Array:
    """P + r P (1 - P^(n - 1)) / (n - 1), for P = B / K. Fox's curve is its limit at n = 1."""
    depletion = jnp.exp(state)
    if data["schaefer"]:
        return depletion + jnp.exp(p["log_r"]) * depletion * (1 - depletion)
    room = -state * _expm1_over((shape(p, data) - 1) * state)
    return depletion + jnp.exp(p["log_r"]) * depletion * room


def next_state(p: Values, data: Values, state: Any, catch: Any) -> Array:
    """Its median. A smooth floor at 0.1% of K keeps it finite when a catch exceeds the stock."""
    left = grown(p, data, state) - catch / jnp.exp(p["log_k"])
    return jnp.arcsinh(left / 0.002) + math.log(0.001)


def at_msy(p: Values, data: Values) -> tuple[Any, Any]:
    """The depletion, n^(-1 / (n - 1)), and the harvest rate, r / n."""
    if data["schaefer"]:
        return 0.5, jnp.exp(p["log_r"]) / 2
    n = shape(p, data)
    return jnp.exp(-1 / _expm1_over(jnp.log(n))), jnp.exp(p["log_r"]) / n


def observation_sd(p: Values, data: Values) -> Any:
    """Each point's error: the one given with any extra, or else the estimated one."""
    sd = p.get("observation_sd", 1.0)
    if np.ndim(sd):
        rows = indices.rows_named(data, data["series_without_errors"])
        sd = jnp.ones((len(data["series"]), 1)).at[rows, 0].set(sd)
    if "index_se" not in data:
        return sd
    return jnp.sqrt(jnp.where(jnp.isnan(data["index_se"]), sd**2, indices.known_variance(p, data)))


def surveyed_state(p: Values, data: Values) -> Array:
    """The state at each point's time, on a straight line between one year's and the next's."""
    states = p["log_depletion"]
    if states.size == data["year"].size:
        return indices.on_slots(data, states, 0.0)
    opening = indices.on_slots(data, states[:-1], states[-1])
    if "index_time" not in data:
        return opening
    closing = indices.on_slots(data, states[1:], next_state(p, data, states[-1], 0.0))
    return opening + indices.timing(data) * (closing - opening)


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    states = p["log_depletion"]
    later = next_state(p, data, states[:-1], data["catch"][: states.size - 1])
    expected = jnp.concatenate([first_state(p, data)[None], later])
    log_fitted = p["log_q"][:, None] + p["log_k"] + surveyed_state(p, data)
    sd = jnp.broadcast_to(observation_sd(p, data), log_fitted.shape)
    components = {
        "survey": indices.observe(data, lambda row: dist.Normal(log_fitted[row], sd[row])).sum(),
        "process_prior": dist.process(p, "log_depletion", dist.Normal(expected, p["process_sd"])),
    }
    capacity, (depletion_msy, rate_msy) = jnp.exp(p["log_k"]), at_msy(p, data)
    biomass, biomass_msy = capacity * jnp.exp(states[: data["year"].size]), capacity * depletion_msy
    derived = {
        "msy": rate_msy * biomass_msy,
        "biomass_msy": biomass_msy,
        "harvest_rate_msy": rate_msy,
        "biomass": biomass,
        "biomass_over_msy": biomass / biomass_msy,
        "harvest_rate_over_msy": data["catch"] / biomass / rate_msy,
    }
    if data["estimate_shape"]:
        derived["shape"] = shape(p, data)
    return js.Objective(components, derived, {"fitted_index": jnp.exp(log_fitted)})


def _expm1_over(x: Any) -> Array:
    """(exp(x) - 1) / x, with its derivatives, through zero."""
    small = jnp.abs(x) < 0.01
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, series, jnp.expm1(safe) / safe)
