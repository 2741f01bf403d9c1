"""A state-space Schaefer model. See docs/models/surplus-production.md."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.models.common import series

__all__ = ["model"]

Values = Mapping[str, Any]


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    catch = tables["catch"]
    if not catch["catch"].any():
        raise js.InputError(
            f"{catch.source}: every catch is zero, so nothing sets the stock's size."
        )
    return {
        **settings,
        "year": catch["year"],
        "catch": catch["catch"],
        **series.indices(tables["survey"], catch["year"]),
    }


def _parameters(data: Values) -> dict[str, js.Parameter]:
    log_capacity = math.log(10 * data["catch"].max())
    log_q = np.log((data["index"] * data["index_seen"]).max(axis=1)) - log_capacity
    return {
        "log_r": js.Parameter(math.log(0.4)),
        "log_k": js.Parameter(log_capacity),
        "log_q": js.Parameter(log_q, labels=data["series"]),
        "process_sd": js.Parameter(0.1, 0.005, 2, phase=2),
        "observation_sd": js.Parameter(0.2, 0.005, 2, phase=2),
        "log_depletion": js.Parameter(
            np.full(data["year"].size, -0.5), labels=data["year"], random=True
        ),
    }


def _expected(p: Values, state: Any, catch: Any, xp: Any) -> Any:
    """Next year's log depletion, in NumPy or JAX.

    A smooth floor at 0.1% of K keeps the log finite when a catch exceeds the stock.
    """
    depletion = xp.exp(state)
    left = depletion + xp.exp(p["log_r"]) * depletion * (1 - depletion) - catch / xp.exp(p["log_k"])
    return xp.arcsinh(left / 0.002) + math.log(0.001)


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    states = p["log_depletion"]
    first = jnp.log(data["initial_depletion"])[None]
    expected = jnp.concatenate([first, _expected(p, states[:-1], data["catch"][:-1], jnp)])
    log_fitted = p["log_q"][:, None] + p["log_k"] + states
    components = {
        "survey": (
            data["index_seen"] * normal(jnp.log(data["index"]), log_fitted, p["observation_sd"])
        ).sum(),
        "process_prior": normal(states, expected, p["process_sd"]).sum(),
    }
    r, capacity = jnp.exp(p["log_r"]), jnp.exp(p["log_k"])
    biomass = capacity * jnp.exp(states)
    derived = {
        "msy": r * capacity / 4,
        "biomass_msy": capacity / 2,
        "harvest_rate_msy": r / 2,
        "biomass": biomass,
        "biomass_over_msy": 2 * biomass / capacity,
        "harvest_rate_over_msy": data["catch"] / biomass / (r / 2),
    }
    return js.Objective(components, derived, {"fitted_index": jnp.exp(log_fitted)})


def _simulate_random(values: Values, data: Values, rng: np.random.Generator) -> Values:
    states = rng.normal(0, values["process_sd"], data["year"].size)
    states[0] += math.log(data["initial_depletion"])
    for year, catch in enumerate(data["catch"][:-1]):
        states[year + 1] += _expected(values, states[year], catch, np)
    return {"log_depletion": states}


def _simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    return {
        "index": values["fitted_index"]
        * rng.lognormal(0, values["observation_sd"], data["index"].shape)
    }


def _figures(fit: js.Fit) -> list[js.Chart]:
    status = {"Biomass": "biomass_over_msy", "Harvest rate": "harvest_rate_over_msy"}
    ratios = [fit.layer(name, log=True, label=label) for label, name in status.items()]
    path = [
        js.Layer("line", ratios[0].y, ratios[1].y),
        js.Layer("points", ratios[0].y, ratios[1].y),
    ]
    ends = js.Layer(
        "text", ratios[0].y[[0, -1]], ratios[1].y[[0, -1]], z=fit.data["year"][[0, -1]].astype(str)
    )
    one = js.Layer("horizontal", y=[1])
    return [
        series.trend_chart(fit, "Biomass", "Biomass (t)", {"": "biomass"}),
        js.Chart("Status", "Year", "Ratio to its value at MSY", [*ratios, one], from_zero=True),
        js.Chart(
            "Kobe plot",
            "Biomass / biomass at MSY",
            "Harvest rate / rate at MSY",
            [*path, ends, one, js.Layer("vertical", [1])],
        ),
        *series.index_charts(fit),
    ]


model = js.Model(
    _objective,
    _parameters,
    name="surplus-production",
    tables={"catch": series.CATCH, "survey": series.SURVEY},
    settings={"initial_depletion": js.Setting(1.0, positive=True)},
    prepare=_prepare,
    labels=lambda data: dict.fromkeys(
        ("biomass", "biomass_over_msy", "harvest_rate_over_msy"), data["year"]
    ),
    units={"biomass": "t", "biomass_msy": "t", "msy": "t per year", "harvest_rate_msy": "per year"},
    key_quantities=("log_r", "log_k", "msy", "biomass", "biomass_over_msy"),
    figures=_figures,
    checks=series.index_checks,
    simulate=_simulate,
    simulate_random=_simulate_random,
    peel=lambda data, last_year: series.masked(data, last_year, "catch", "index_seen"),
)
