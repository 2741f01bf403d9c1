"""The catch-driven synthesis model (Martell et al. 2000). See docs/models/synthesis.md."""

import math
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
from jaxstock.models.common import series

__all__ = ["model"]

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


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    catch = tables["catch"]
    if not 2 <= len(settings["fecundity"]) == len(settings["vulnerability"]):
        raise js.InputError(
            "settings 'fecundity' and 'vulnerability' need one value an age, for two ages or more."
        )
    if not catch["catch"].any() or catch.size < 3:
        raise js.InputError(f"{catch.source} needs at least three years, and some catch.")
    return {
        **settings,
        **series.indices(tables["survey"], catch["year"]),
        "year": catch["year"],
        "in_use": np.ones(catch.size),
        "catch": catch["catch"] * catch["shrimp_per_kg"] / 1000,
        "effort": catch["effort"],
    }


def _parameters(data: Values) -> dict[str, js.Parameter]:
    ages, guess = np.arange(len(data["fecundity"])), math.log(5 * data["catch"].max())
    recruits = np.full(data["year"].size, guess)
    if data["absolute_index"]:
        recruits = np.where(data["index_seen"][0] > 0, np.log(data["index"][0]), guess)
    return {
        "log_unfished_numbers": js.Parameter(guess, phase=2),
        "compensation": js.Parameter(4.0, 1.01, 100, phase=2),
        "log_initial_numbers": js.Parameter(
            recruits[0] - data["natural_mortality"] * ages, labels=ages + 1
        ),
        "log_recruits": js.Parameter(recruits[1:], labels=data["year"][1:]),
    }


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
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


def _figures(fit: js.Fit) -> list[js.Chart]:
    eggs = fit.estimates["eggs"][:-1]
    grid, (slope, decline) = np.linspace(0, 1.1 * eggs.max(), 100), fit.reported["ricker"]
    curve = [
        js.Layer("line", grid, slope * grid * np.exp(-decline * grid), label="Ricker curve"),
        js.Layer("points", eggs, fit.estimates["recruits"][1:], label="Estimated"),
    ]
    return [
        series.trend_chart(
            fit, "Stock size", "Numbers (millions)", {"All ages": "numbers", "Recruits": "recruits"}
        ),
        series.trend_chart(fit, "Fishing mortality", "F (per year)", {"": "fishing_mortality"}),
        *series.index_charts(fit, "Index (millions)"),
        js.Chart(
            "Recruitment anomalies",
            "Year of recruitment",
            "Anomaly (1 is average)",
            [fit.layer("anomaly"), js.Layer("horizontal", y=[1])],
        ),
        js.Chart(
            "Stock and recruitment", "Eggs (millions)", "Recruits a year later (millions)", curve
        ),
    ]


_COUNTS = ("numbers", "vulnerable_numbers", "recruits", "eggs")

model = js.Model(
    _objective,
    _parameters,
    name="synthesis",
    tables={
        "catch": js.Table(
            {
                "year": series.YEAR,
                "catch": js.Column(minimum=0),
                "shrimp_per_kg": js.Column(positive=True),
                "effort": js.Column(default=0.0, minimum=0),
            },
            key=("year",),
            consecutive="year",
        ),
        "survey": series.SURVEY,
    },
    settings={
        "natural_mortality": js.Setting(0.96, positive=True),
        "vulnerability": js.Setting((0.27, 1.0, 1.0), minimum=0, maximum=1),
        "fecundity": js.Setting((10.0, 875.0, 3800.0), minimum=0),
        "absolute_index": False,
        "mean_anomaly_sd": js.Setting(math.nan, positive=True),
        "min_anomaly_sigma": series.MIN_SIGMA,
        "initial_sd": js.Setting(1.0, positive=True),
        "min_sigma": series.MIN_SIGMA,
        "simulation_sigma": series.SIMULATION_SIGMA,
    },
    prepare=_prepare,
    labels=lambda data: {
        **dict.fromkeys((*_COUNTS, "fishing_mortality"), data["year"]),
        "anomaly": data["year"][1:],
        "initial_anomaly": np.arange(len(data["fecundity"])) + 1,
        "survey_q": data["series"],
    },
    units={
        **dict.fromkeys((*_COUNTS, "unfished_numbers"), "millions"),
        "fishing_mortality": "per year",
    },
    key_quantities=("log_unfished_numbers", "compensation", "numbers", "fishing_mortality"),
    figures=_figures,
    checks=series.index_checks,
    simulate=lambda values, data, rng: {"index": series.redrawn(values, data, "index", rng)},
    peel=lambda data, last_year: series.masked(data, last_year, "in_use", "catch", "index_seen"),
)
