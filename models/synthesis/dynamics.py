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
from jaxstock.models.common import cohorts, indices

Values = Mapping[str, Any]


class Stock(NamedTuple):
    """The biology, which the projection and the harvest rules share."""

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

    def eggs(self, numbers: Any, fishing: Any) -> Array:
        return (self.escaped(numbers, fishing) * self.fecundity).sum(axis=-1)

    def next_year(self, escaped: Array, anomaly: Array) -> Array:
        """Shrimp spawn after the fishery. An anomaly of 1 is an average year."""
        recruits = ricker((escaped * self.fecundity).sum(), self.slope, self.decline) * jnp.exp(
            anomaly - 1
        )
        return self.aged(escaped, recruits)

    def aged(self, escaped: Array, recruits: Array) -> Array:
        return jnp.concatenate([recruits[None], escaped[:-1] * jnp.exp(-self.natural_mortality)])


def anomaly_spread(anomaly: Any, data: Values) -> tuple[Array, Array]:
    """The anomalies' mean, and the standard deviation that their prior gives them."""
    in_use = data["in_use"][1:]
    mean = weighted_mean(anomaly, in_use)
    variance = weighted_mean((anomaly - mean) ** 2, in_use)
    return mean, jnp.sqrt(variance + data["min_anomaly_sigma"] ** 2)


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
    eggs = stock.eggs(numbers, fishing)
    anomaly = 1 + p["log_recruits"] - jnp.log(stock.slope * eggs[:-1]) + stock.decline * eggs[:-1]
    initial_anomaly = 1 + p["log_initial_numbers"] - jnp.log(stock.unfished)
    mean, sd = anomaly_spread(anomaly, data)
    following = stock.next_year(
        stock.escaped(numbers[-1], fishing[-1]),
        mean + sd * p[cohorts.NEXT] if cohorts.NEXT in p else mean,
    )
    fishing_at_age = fishing[:, None] * stock.vulnerability
    seen = cohorts.numbers_seen(data, numbers, fishing_at_age, stock.natural_mortality, following)
    survey = indices.likelihood(p, data, seen, relative=not data["absolute_index"])
    in_use = data["in_use"][1:]
    uneven = initial_anomaly - initial_anomaly.mean()
    precision = phase.last * jnp.nan_to_num(data["mean_anomaly_sd"] ** -2)
    variability = concentrated(anomaly, in_use, data["min_anomaly_sigma"])
    # Years that a peel hides get the mean anomaly, at no cost, so that they are forecasts.
    variability += 0.5 * ((1 - in_use) * (anomaly - mean) ** 2).sum()
    # The first phase mostly follows the index, since its curve is only a guess.
    components = {
        "survey": survey.terms.sum(),
        "anomaly_variance_prior": jnp.where(phase.last, 1.0, 0.1) * variability,
        "mean_anomaly_prior": 0.5 * precision * (mean - 1) ** 2,
        "age_structure_prior": 0.5 * ((uneven / data["initial_sd"]) ** 2).sum(),
        "catch_penalty": 1000 * shortfall.sum(),
    }
    derived = {
        "unfished_numbers": jnp.exp(p["log_unfished_numbers"]),
        "numbers": numbers.sum(axis=1),
        "vulnerable_numbers": stock.vulnerable(numbers),
        "recruits": numbers[:, 0],
        "eggs": eggs,
        "anomaly": anomaly,
        "initial_anomaly": initial_anomaly,
        "fishing_mortality": fishing,
        "survey_q": survey.q,
    }
    reported = {
        "numbers_at_age": numbers,
        "fitted_index": survey.fitted,
        "ricker": jnp.stack(stock[-2:]),
    }
    return js.Objective(components, derived, reported)
