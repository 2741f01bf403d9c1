"""The two curves, and their likelihood."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.distributions.downweighted import DownweightedNormal
from jaxstock.fisheries.recruitment import beverton_holt, ricker

Values = Mapping[str, Any]
CURVES = ("beverton-holt", "ricker")


def average_recruits(p: Values, data: Values, spawners: Any) -> Any:
    curve = ricker if data["curve"] == "ricker" else beverton_holt
    return curve(spawners, jnp.exp(p["log_a"]), jnp.exp(p["log_b"]))


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    predicted = average_recruits(p, data, data["spawners"]) * jnp.exp(
        p["effect"] * data["covariate"]
    )
    errors = DownweightedNormal(jnp.log(predicted), p["sigma"], data["weight"])
    value = dist.observe(data, "recruits", errors, transform="log")
    residuals = jnp.log(data["recruits"] / predicted)
    return js.Objective(
        {"recruits": value}, {"predicted_recruits": predicted}, {"residuals": residuals}
    )


def with_weights(data: Values, drawn: Values) -> Values:
    """Simulated recruits, and the weights that follow from them."""
    return {**drawn, "weight": weights({**data, **drawn})}


def weights(data: Values) -> np.ndarray:
    """Tukey's biweight. Weights that moved with the fit would reward it for missing every point."""
    if data["likelihood"] == "normal":
        return np.ones(data["year"].size)
    return np.maximum(1 - (_first_residuals(data) / data["biweight_limit"]) ** 2, 0) ** 2


def _first_residuals(data: Values) -> np.ndarray:
    """Residuals from the least-squares curve with no covariate."""
    spawners, survival = data["spawners"], np.log(data["recruits"] / data["spawners"])
    if data["curve"] == "ricker":
        return survival - np.polyval(np.polyfit(spawners, survival, 1), spawners)
    crowding = np.geomspace(1e-4, 1e4, 2001)[:, None] / spawners.mean()
    residuals = survival + np.log1p(crowding * spawners)
    residuals -= residuals.mean(axis=1, keepdims=True)
    return residuals[np.argmin((residuals**2).sum(axis=1))]
