"""Ecosim, fitted to time series. See docs/models/ecosystem.md."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.models.common import series
from jaxstock.models.ecosim import dynamics, inputs
from jaxstock.models.ecosim.outputs import compare_structures, figures

__all__ = ["compare_structures", "model"]

Values = Mapping[str, Any]


def _parameters(data: Values) -> dict[str, js.Parameter]:
    observed = bool(len(data["series"]) or len(data["diet_counts"]))
    return {
        "flow_control": js.Parameter(
            data["control_start"],
            0.01,
            0.99,
            labels=data["consumers"],
            phase=np.where(data["control_estimated"] * observed, 2, -1),
        ),
        "log_production": js.Parameter(
            np.zeros(data["knots"].size),
            labels=data["knots"],
            phase=1 if observed else -1,
            prior=js.Prior("normal", 0, 0.3),
        ),
    }


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    def yearly(values: Any) -> Any:
        return values.reshape(data["year"].size, 12, *values.shape[1:]).mean(axis=1)

    control = p["flow_control"] @ data["consumer_of"] + 0.5 * (1 - data["consumer_of"].sum(axis=0))
    production = jnp.exp(data["spline"] @ p["log_production"]) * jnp.repeat(data["forcing"], 12)
    months = dynamics.run(data, control, production)
    biomass = yearly(months["biomass"]) * data["biomass"]
    catch = biomass * data["fishing"] * data["landed"]
    mortality, weight = yearly(months["mortality"]), yearly(months["mean_weight"])
    predicted = data["source"] @ jnp.hstack([biomass, catch, mortality, weight]).T
    seen = data["index_seen"]
    residuals = jnp.log(data["index"] / jnp.where(seen > 0, predicted, 1.0))
    log_q = data["relative"] * weighted_mean(residuals, seen)
    terms = data["weight"] * concentrated(
        residuals, seen, data["min_sigma"], centre=data["relative"]
    )
    components = {f"series {name}": term for name, term in zip(data["series"], terms, strict=True)}

    def year_of_flows(month: tuple[Any, Any]) -> Any:
        flows = jax.vmap(lambda *state: dynamics.consumption(data, control, *state))(*month)[:, :-1]
        return flows.mean(axis=0), (flows / (month[0] * data["biomass"])[:, :, None]).mean(axis=0)

    flows, predation = jax.lax.map(
        year_of_flows,
        tuple(months[name].reshape(data["year"].size, 12, -1) for name in ("biomass", "feeding")),
    )
    diet = flows / (flows.sum(axis=1, keepdims=True) + ~flows.any(axis=1, keepdims=True))
    if len(data["diet_counts"]):
        counts = data["diet_counts"] * data["diet_seen"][:, None, None]
        components["diet"] = -(counts * jnp.log(jnp.where(counts > 0, diet, 1.0))).sum()
    reported = {
        "fitted_index": jnp.exp(log_q)[:, None] * predicted,
        "sum_of_squares": (seen * (residuals - log_q[:, None]) ** 2).sum(axis=1),
        "predation_mortality": predation,
        "total_mortality": mortality,
        "catch": catch,
        "step_error": yearly(months["step_error"]).max(),
        "diet": diet,
    }
    return js.Objective(
        components, {"production": yearly(production), "biomass": biomass.T}, reported
    )


def _checks(values: Values, data: Values) -> list[js.Check]:
    message = f"the worst year's mean error is {values['step_error']:.2%} a step"
    if values["step_error"] < 0.01:
        return [js.Check("Integration", "pass", message)]
    return [js.Check("Integration", "fail", f"{message}, above 1%. Raise steps_per_month.")]


def _simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    counts = np.zeros_like(data["diet_counts"])
    for year, predator in np.argwhere(data["diet_counts"].sum(axis=1) > 0):
        size = max(round(data["diet_counts"][year, :, predator].sum()), 1)
        counts[year, :, predator] = rng.multinomial(
            size, values["diet"][year, :, predator] * (1 - 1e-14)
        )
    return {"index": series.redrawn(values, data, "index", rng), "diet_counts": counts}


model = js.Model(
    _objective,
    _parameters,
    name="ecosim",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=lambda data: {"production": data["year"], "biomass": (data["groups"], data["year"])},
    units={"biomass": "t per square km", "production": "ratio to the balance"},
    key_quantities=("production",),
    figures=figures,
    checks=_checks,
    simulate=_simulate,
    peel=lambda data, last_year: series.masked(data, last_year, "index_seen", "diet_seen"),
)
