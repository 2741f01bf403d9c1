"""Simulated and shortened data for the length model."""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxstock.models.common import indices
from jaxstock.models.common.series import masked, redrawn
from jaxstock.models.length import dynamics, likelihood
from jaxstock.models.length.dynamics import Values


def simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """Lognormal indices and samples of lengths, in the years that have them."""
    # The robust likelihood is no density to draw from: a sample is drawn as a multinomial of its
    # whole size, and fitted at a capped one. So this model keeps a simulator of its own.
    # A weighted or overdispersed sample is worth what the likelihood takes it for.
    modelled = "length_weight" in data or "log_dirichlet_theta" in values
    sizes = likelihood.sample_sizes(data, np) if modelled else data["sample_size"]
    sizes = np.maximum(np.round(sizes), 1).astype(int)
    expected = values["fitted_proportions"]
    if "log_dirichlet_theta" in values:
        counts = likelihood.counted(values, data, expected, sizes).simulate(rng)
    else:
        counts = rng.multinomial(sizes, expected / expected.sum(axis=-1, keepdims=True))
    return {
        "proportions": counts / sizes[..., None],
        **indices.simulate(values, data, rng),
        "rate": redrawn(values, data, "rate", rng),
    }


def simulate_random(values: Values, data: Values, rng: np.random.Generator) -> Values:
    return _deviations(values, data, rng) if data["estimate_variances"] else {}


def simulate_process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """New deviations, and the catches that the fitted F would take from that stock."""
    # Deviations that are all exactly zero were fixed there.
    drawn = {
        k: v
        for k, v in _deviations(values, data, rng).items()
        if np.any(values[k]) or np.ndim(v) == 0
    }
    numbers = {k: v for k, v in data.items() if isinstance(v, np.ndarray | float)}
    structure = tuple((k, v) for k, v in data.items() if k not in numbers)
    truth = {k: v for k, v in values.items() if k != "as_fitted"} | drawn
    catch = np.asarray(_catches(truth, numbers, structure))
    change = np.divide(catch, data["catch"], out=np.ones(catch.size), where=data["catch"] > 0)
    # The year after the last has no catch to scale by, so it follows the last.
    change = change[np.minimum(data.get("index_row", np.arange(catch.size)), catch.size - 1)]
    return drawn | {"catch": catch, "catch_before": data["catch_before"] * change}


def peel(data: Values, last_year: int) -> Values:
    shorter = masked(data, last_year, "in_use", "catch", "index_seen", "rate_seen")
    return shorter | {"sample_seen": data["sample_seen"] * (data["sample_year"] <= last_year)}


def _deviations(values: Values, data: Values, rng: np.random.Generator) -> dict[str, Any]:
    """Normal deviations with the variances of their priors, centred to sum to zero."""
    drawn: dict[str, Any] = {}
    for process in ("recruitment", "mortality"):
        assumed = 0.5 * math.log(data[f"{process}_variance"] / 2)
        sd = np.exp(values.get(f"log_{process}_sd", assumed))
        draws = rng.normal(0, sd, data["year"].size)
        drawn[f"{process}_dev"] = draws - draws.mean()
        if process == "recruitment" and data["year_after"]:
            drawn["next_recruitment_dev"] = rng.normal(0, sd)
    return drawn


@partial(jax.jit, static_argnums=2)
def _catches(values: Values, numbers: Values, structure: tuple[tuple[str, Any], ...]) -> Array:
    fishing = values["fishing_mortality"]
    stock = dynamics.run(values, {**numbers, **dict(structure)}, fishing)
    return -stock.biomass * jax.numpy.expm1(-fishing)
