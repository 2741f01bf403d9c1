"""Ecosim's parameters, its likelihood (Martell 2002, eqs. 5.15 to 5.17), and its simulators."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.ecosim import dynamics

Values = Mapping[str, Any]
_PRODUCTION_SD = 0.3
# No fit to a series in Ecopath's units is off by this factor on average.
_OTHER_UNIT = 5


def parameters(data: Values) -> dict[str, js.Parameter]:
    observed = bool(len(data["series"]) or len(data["diet_counts"]))

    def controls(start: np.ndarray, labels: Any, estimated: np.ndarray) -> js.Parameter:
        return js.Parameter(
            start, 0.01, 0.99, labels=labels, phase=np.where(estimated * observed, 2, -1)
        )

    found = {
        "flow_control": controls(
            data["control_start"], data["consumers"], data["control_estimated"]
        ),
        "log_production": js.Parameter(
            np.zeros(data["knots"].size),
            labels=data["knots"],
            phase=1 if observed else -1,
            prior=js.Prior("normal", 0, _PRODUCTION_SD),
        ),
    }
    if "links" in data:
        found["link_control"] = controls(data["link_start"], data["links"], data["link_estimated"])
    for name, extra in indices.parameters(data).items():
        weights = data["weight"][np.isin(data["series"], data["weighted_series"])]
        found[name] = replace(extra, phase=np.where(weights > 0, 2, -1))
    return found


def starts(data: Values) -> list[dict[str, np.ndarray]]:
    """The estimated controls all high, then high and low in turn.

    A weakly known control can have a minimum near each bound.
    """
    if not data["further_starts"]:
        return []
    count = len(data["consumers"])
    odd = np.cumsum(np.append(data["control_estimated"], data.get("link_estimated", []))) % 2
    return [
        {"flow_control": k[:count]} | ({"link_control": k[count:]} if "links" in data else {})
        for k in (np.full(odd.size, 0.9), np.where(odd, 0.8, 0.1), np.where(odd, 0.1, 0.8))
    ]


def _controls(p: Values, data: Values) -> tuple[Array, dynamics.Controls]:
    """The flow control of each prey (rows) and predator, and the same for the dynamics."""
    apart = data["web"]["apart"]
    size = apart.shape[1]
    consumers = jnp.pad(data["consumer_of"], ((0, 0), (0, size - len(data["groups"]))))
    shared = p["flow_control"] @ consumers + 0.5 * (1 - consumers.sum(axis=0))
    every = jnp.broadcast_to(shared, (size, size))
    if "links" in data:
        every = every.at[data["link_prey"], data["link_predator"]].set(p["link_control"])
    return every, dynamics.Controls(shared, apart @ every)


def _diets(data: Values, control: Array, months: Values) -> tuple[Array, Array]:
    """By year, prey and predator: the share of the diet, and the mortality that it causes."""
    size = len(data["groups"])

    def year(months: tuple[Array, Array]) -> tuple[Array, Array]:
        biomass, feeding = months
        arena = dynamics.arena(
            control[:size, :size], feeding[:, :, None], (biomass * feeding)[:, None]
        )
        lost = data["flows"][:-1] * jnp.where(data["trophic_interactions"], arena, 1.0)
        return (lost * biomass[:, :, None]).mean(axis=0), lost.mean(axis=0)

    flows, lost = jax.lax.map(
        year, tuple(months[name].reshape(-1, 12, size) for name in ("biomass", "feeding"))
    )
    totals = flows.sum(axis=1, keepdims=True)
    return flows / jnp.where(totals > 0, totals, 1.0), lost / data["biomass"][:, None]


def _predicted(data: Values, yearly: Array, months: Values) -> Array:
    """Each series at its points: the year's mean, or its value at the time given."""
    means = indices.on_slots(data, data["source"] @ yearly.T, 1.0)
    if "index_month" not in data:
        return means
    biomass = months["biomass"] * data["biomass"]
    # Only biomass and mean weight have a time, so the two kinds between them are never read.
    monthly = data["source"] @ jnp.hstack([biomass, biomass, biomass, months["mean_weight"]]).T
    timed = jax.vmap(jnp.interp, (0, None, 0))(
        data["index_month"], jnp.arange(len(biomass), dtype=float), monthly
    )
    return jnp.where(jnp.isnan(data["index_time"]), means, timed)


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    def yearly(values: Any) -> Any:
        return values.reshape(data["year"].size, 12, *values.shape[1:]).mean(axis=1)

    every_control, controls = _controls(p, data)
    production = jnp.exp(data["spline"] @ p["log_production"]) * jnp.repeat(data["forcing"], 12)
    months = dynamics.run(data["web"], controls, production, data["steps_per_month"])
    months = {name: values[:, : len(data["groups"])] for name, values in months.items()}
    biomass = yearly(months["biomass"]) * data["biomass"]
    catch = biomass * data["fishing"] * data["landed"]
    mortality, weight = yearly(months["mortality"]), yearly(months["mean_weight"])
    predicted = _predicted(data, jnp.hstack([biomass, catch, mortality, weight]), months)
    seen = data["index_seen"]
    where_seen = jnp.where(seen > 0, predicted, 1.0)
    scaled, absolute = (
        indices.likelihood(p, data, where_seen, relative=r, marked=False) for r in (True, False)
    )
    terms = data["weight"] * jnp.where(data["relative"], scaled.terms, absolute.terms)
    q = jnp.where(data["relative"], scaled.q, 1.0)[:, None]
    components = {f"series {name}": term for name, term in zip(data["series"], terms, strict=True)}
    diet, predation = _diets(data, every_control, months)
    if len(data["diet_counts"]):
        counts = data["diet_counts"] * data["diet_seen"][:, None, None]
        components["diet"] = -(counts * jnp.log(jnp.where(counts > 0, diet, 1.0))).sum()
    reported = {
        "fitted_index": q * predicted,
        "sum_of_squares": (seen * jnp.log(data["index"] / (q * where_seen)) ** 2).sum(axis=1),
        "predation_mortality": predation,
        "total_mortality": mortality,
        "catch": catch,
        "step_error": yearly(months["step_error"]).max(),
        "diet": diet,
    }
    return js.Objective(
        components, {"production": yearly(production), "biomass": biomass.T}, reported
    )


def checks(values: Values, data: Values) -> list[js.Check]:
    message = f"the worst year's mean error is {values['step_error']:.2%} a step"
    if values["step_error"] < 0.01:
        found = [js.Check("Integration", "pass", message)]
    else:
        found = [js.Check("Integration", "fail", f"{message}, above 1%. Raise steps_per_month.")]
    for row in np.flatnonzero((data["relative"] == 0) & data["index_seen"].any(axis=1)):
        seen = data["index_seen"][row] > 0
        ratio = np.exp(np.log(data["index"][row, seen] / values["fitted_index"][row, seen]).mean())
        if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
            message = (
                f"'{data['series'][row]}' is absolute, and {ratio:.3g} times the model's on "
                "average. Put it in Ecopath's units, or set its absolute to 0."
            )
            found.append(js.Check("Units", "warn", message))
    return [*found, *indices.checks(values, data), *(js.Check(*note) for note in data["notes"])]


def simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    # A series' weight is an emphasis, not a variance, and the diet's term omits its constant. And
    # drawing from marks would compile the whole food web again, and run it twice more a replicate.
    counts = np.zeros_like(data["diet_counts"])
    for year, predator in np.argwhere(data["diet_counts"].sum(axis=1) > 0):
        size = max(round(data["diet_counts"][year, :, predator].sum()), 1)
        counts[year, :, predator] = rng.multinomial(
            size, values["diet"][year, :, predator] * (1 - 1e-14)
        )
    return {**indices.simulate(values, data, rng), "diet_counts": counts}


def simulate_process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    return {"log_production": rng.normal(0, _PRODUCTION_SD, data["knots"].size)}
