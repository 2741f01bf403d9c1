"""The synthesis model's equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.fisheries.mortality import harvest_mortality
from jaxstock.fisheries.recruitment import ricker

Values = Mapping[str, Any]


class Stock(NamedTuple):
    """The biology, which the harvest rules share."""

    natural_mortality: Any
    vulnerability: Any
    fecundity: Any
    unfished: Any
    slope: Any
    decline: Any

    @classmethod
    def of(cls, p: Values, data: Values) -> "Stock":
        survivorship = jnp.exp(-data["natural_mortality"] * np.arange(len(data["fecundity"])))
        unfished = jnp.exp(p["log_unfished_numbers"]) * survivorship / survivorship.sum()
        eggs = (unfished * data["fecundity"]).sum()
        slope, decline = p["compensation"] * unfished[0] / eggs, jnp.log(p["compensation"]) / eggs
        return cls(
            data["natural_mortality"],
            data["vulnerability"],
            data["fecundity"],
            unfished,
            slope,
            decline,
        )

    def vulnerable(self, numbers: Array) -> Array:
        return (numbers * self.vulnerability).sum(axis=-1)

    def escaped(self, numbers: Any, fishing: Any) -> Array:
        return numbers * jnp.exp(-fishing[..., None] * self.vulnerability)

    def next_year(self, escaped: Array, anomaly: Array) -> Array:
        """Shrimp spawn after the fishery. An anomaly of 1 is an average year."""
        recruits = ricker((escaped * self.fecundity).sum(), self.slope, self.decline) * jnp.exp(
            anomaly - 1
        )
        return self.aged(escaped, recruits)

    def aged(self, escaped: Array, recruits: Array) -> Array:
        return jnp.concatenate([recruits[None], escaped[:-1] * jnp.exp(-self.natural_mortality)])


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    """Numbers are the parameters and anomalies follow from them.

    The other way round gives the same objective, but there an early error grows through every
    later generation, and a heavily fished stock cannot be fitted.
    """
    stock = Stock.of(p, data)

    def year(numbers: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        fishing, shortfall = harvest_mortality(inputs[0] / stock.vulnerable(numbers))
        return stock.aged(stock.escaped(numbers, fishing), inputs[1]), (numbers, fishing, shortfall)

    recruits = jnp.exp(jnp.append(p["log_recruits"], 0.0))
    _, (numbers, fishing, shortfall) = jax.lax.scan(
        year, jnp.exp(p["log_initial_numbers"]), (data["catch"], recruits)
    )
    eggs = (stock.escaped(numbers, fishing) * stock.fecundity).sum(axis=1)
    anomaly = 1 + p["log_recruits"] - jnp.log(stock.slope * eggs[:-1]) + stock.decline * eggs[:-1]
    initial_anomaly = 1 + p["log_initial_numbers"] - jnp.log(stock.unfished)
    total, relative = numbers.sum(axis=1), not data["absolute_index"]
    residuals = jnp.log(data["index"] / total)
    catchability = jnp.exp(relative * weighted_mean(residuals, data["index_seen"]))
    in_use = data["in_use"][1:]
    uneven = initial_anomaly - initial_anomaly.mean()
    precision = phase.last * jnp.nan_to_num(data["mean_anomaly_sd"] ** -2)
    variability = concentrated(anomaly, in_use, data["min_anomaly_sigma"])
    # The first phase mostly follows the index, since its curve is only a guess.
    components = {
        "survey": concentrated(
            residuals, data["index_seen"], data["min_sigma"], centre=relative
        ).sum(),
        "anomaly_variance_prior": jnp.where(phase.last, 1.0, 0.1) * variability,
        "mean_anomaly_prior": 0.5 * precision * (weighted_mean(anomaly, in_use) - 1) ** 2,
        "age_structure_prior": 0.5 * ((uneven / data["initial_sd"]) ** 2).sum(),
        "catch_penalty": 1000 * shortfall.sum(),
    }
    derived = {
        "unfished_numbers": jnp.exp(p["log_unfished_numbers"]),
        "numbers": total,
        "vulnerable_numbers": stock.vulnerable(numbers),
        "recruits": numbers[:, 0],
        "eggs": eggs,
        "anomaly": anomaly,
        "initial_anomaly": initial_anomaly,
        "fishing_mortality": fishing,
        "survey_q": catchability,
    }
    reported = {
        "numbers_at_age": numbers,
        "fitted_index": catchability[:, None] * total,
        "ricker": jnp.stack(stock[-2:]),
    }
    return js.Objective(components, derived, reported)
