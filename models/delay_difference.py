"""The delay-difference model of Martell (2002), chapter 4. See docs/models/delay-difference.md."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries import growth
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.fisheries.mortality import baranov_catch, fishing_from_catch
from jaxstock.fisheries.recruitment import ricker
from jaxstock.models.common import scenarios, series

__all__ = ["model"]

Values = Mapping[str, Any]
# Numbers, and the biomass of this year and of the years back to the recruits' parents.
State = tuple[Array, Array]


class _Stock(NamedTuple):
    """Biomass is in tonnes, numbers in thousands and weights in kilograms."""

    natural: Array
    rho: Array
    alpha: Array
    recruit_weight: Array
    unfished_numbers: Array
    unfished_biomass: Array
    slope: Array
    decline: Array

    @classmethod
    def of(cls, p: Values, data: Values) -> "_Stock":
        natural, rho = jnp.exp(p["log_natural_mortality"]), jnp.exp(-data["growth_k"])
        length = growth.von_bertalanffy(
            data["recruit_age"], data["growth_linf"], data["growth_k"], data["growth_t0"]
        )
        weight, largest = (
            growth.weight_at_length(x, data["weight_a"], data["weight_b"])
            for x in (length, data["growth_linf"])
        )
        alpha, survival, recruits = (
            largest * (1 - rho),
            jnp.exp(-natural),
            jnp.exp(p["log_unfished_recruits"]),
        )
        numbers = recruits / (1 - survival)
        biomass = numbers * (survival * alpha + weight * (1 - survival)) / (1 - rho * survival)
        slope = jnp.exp(p["log_compensation"]) * recruits / biomass
        return cls(
            natural, rho, alpha, weight, numbers, biomass, slope, p["log_compensation"] / biomass
        )

    def next_year(self, state: State, fishing: Array, deviation: Array) -> tuple[State, Array]:
        """The next state, and the recruits that join it."""
        numbers, past = state
        survival = jnp.exp(-self.natural - fishing)
        recruits = ricker(past[-1], self.slope, self.decline) * jnp.exp(deviation)
        biomass = (
            survival * (self.alpha * numbers + self.rho * past[0]) + self.recruit_weight * recruits
        )
        return (
            survival * numbers + recruits,
            jnp.concatenate([biomass[None], past[:-1]]),
        ), recruits


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["catch"]
    years, caught = rows["year"], rows["catch"] > 0
    rows.refuse(
        caught & (rows["effort"] == 0), "year {year} has a catch but no effort. Correct one."
    )
    rows.refuse(
        (rows["catch"] == 0) & (rows["effort"] > 0),
        "year {year} has effort but a zero catch. Leave the catch empty if it is not known.",
    )
    if caught.sum() < 3:
        raise js.InputError(f"{rows.source} needs at least three years with a catch.")
    if settings["growth_t0"] >= settings["recruit_age"]:
        raise js.InputError("setting 'growth_t0' must be below recruit_age.")
    weight, weight_seen = series.on_years(tables["mean_weight"], "mean_weight", years)
    return {
        **settings,
        **series.indices(tables["survey"], years),
        "year": years,
        "in_use": np.ones(years.size),
        "relative_effort": rows["effort"] / rows["effort"].mean(),
        "mean_effort": rows["effort"].mean(),
        "catch": np.where(caught, rows["catch"], 1.0),
        "catch_seen": caught.astype(float),
        "mean_weight": weight,
        "mean_weight_seen": weight_seen,
    }


def _parameters(data: Values) -> dict[str, js.Parameter]:
    half_grown = data["weight_a"] * data["growth_linf"] ** data["weight_b"] / 2
    recruits = 4 * np.average(data["catch"], weights=data["catch_seen"]) / half_grown
    return {
        "log_unfished_recruits": js.Parameter(math.log(recruits)),
        "initial_ratio": js.Parameter(0.8, 0.01, 3),
        "log_compensation": js.Parameter(
            math.log(2.74), 0.01, 5, prior=js.Prior("normal", math.log(2.74), 0.2**0.5)
        ),
        "log_mean_f": js.Parameter(math.log(0.25)),
        "log_natural_mortality": js.Parameter(
            math.log(0.58), prior=js.Prior("normal", math.log(0.58), 0.38**0.5)
        ),
        "recruitment_dev": js.Parameter(
            np.zeros(data["year"].size - 1), labels=data["year"][1:], phase=2
        ),
    }


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    stock = _Stock.of(p, data)
    fishing = jnp.exp(p["log_mean_f"]) * data["relative_effort"]

    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Any]:
        later, recruits = stock.next_year(state, *inputs)
        return later, (state, recruits)

    ratio = p["initial_ratio"]
    first = (
        ratio * stock.unfished_numbers,
        jnp.full(data["recruit_age"] + 1, ratio * stock.unfished_biomass),
    )
    _, ((numbers, past), recruits) = jax.lax.scan(
        year, first, (fishing, jnp.append(p["recruitment_dev"], 0.0))
    )
    biomass = past[:, 0]
    fitted = {
        "catch": baranov_catch(biomass, fishing, stock.natural),
        "mean_weight": biomass / numbers,
    }
    components = {}
    for name, values in fitted.items():
        seen = data[f"{name}_seen"]
        residuals = jnp.log(data[name] / jnp.where(seen > 0, values, 1.0))
        components[name] = concentrated(residuals, seen, data["min_sigma"], centre=False)
    residuals = jnp.log(data["index"] / biomass)
    catchability = jnp.exp(weighted_mean(residuals, data["index_seen"]))
    rate = weighted_mean(fitted["catch"] / biomass, data["in_use"])
    components |= {
        "survey": concentrated(residuals, data["index_seen"], data["min_sigma"]).sum(),
        "recruitment_prior": 0.5 * (p["recruitment_dev"] ** 2).sum() / data["recruitment_variance"],
        "early_penalty": jnp.where(
            phase.last, 0.0, 1000 * jnp.log(rate / data["exploitation_guess"]) ** 2
        ),
    }
    derived = {
        "biomass": biomass,
        "depletion": biomass / stock.unfished_biomass,
        "recruits": recruits[:-1],
        "fishing_mortality": fishing,
        "unfished_biomass": stock.unfished_biomass,
        "natural_mortality": stock.natural,
        "commercial_q": jnp.exp(p["log_mean_f"]) / data["mean_effort"],
        "survey_q": catchability,
    }
    reported = {f"fitted_{name}": values for name, values in fitted.items()}
    reported |= {
        "fitted_index": catchability[:, None] * biomass,
        "numbers": numbers,
        "last_biomasses": past[-1],
    }
    return js.Objective(components, derived, reported)


def _project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future deviations are drawn from those of the fitted years."""
    stock = _Stock.of(values, data)
    deviations = jax.random.choice(key, values["recruitment_dev"], (years + 1,))

    def year(state: State, deviation: Array) -> tuple[State, dict[str, Array]]:
        biomass = state[1][0]
        needed = fishing_from_catch(
            scenario["catch"], biomass, stock.natural, scenarios.MOST_FISHING
        )
        fishing = scenarios.fishing_mortality(scenario, needed, values["fishing_mortality"])
        return stock.next_year(state, fishing, deviation)[0], {
            "biomass": biomass,
            "depletion": biomass / stock.unfished_biomass,
            "fishing_mortality": fishing,
            "catch": baranov_catch(biomass, fishing, stock.natural),
        }

    last = (values["numbers"][-1], values["last_biomasses"])
    first = stock.next_year(last, values["fishing_mortality"][-1], deviations[0])[0]
    future = jax.lax.scan(year, first, deviations[1:])[1]
    return scenarios.with_outcomes(future, "biomass", values, scenario) | {
        "risk_below_20_percent": future["depletion"].min() < 0.2
    }


def _figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    charts = [
        series.trend_chart(fit, "Biomass", "Biomass (t)", {"": "biomass"}),
        series.trend_chart(fit, "Fishing mortality", "F (per year)", {"": "fishing_mortality"}),
        series.trend_chart(fit, "Recruitment", "Recruits (thousands)", {"": "recruits"}),
    ]
    for name, title, unit in (("catch", "Catch", "t"), ("mean_weight", "Mean weight", "kg")):
        observed = (data[name], fit.reported[f"fitted_{name}"], data[f"{name}_seen"])
        charts += series.fit_charts(title, f"{title} ({unit})", data["year"], {"": observed})
    return charts + series.index_charts(fit)


_OBSERVED = ("catch", "mean_weight", "index")

model = js.Model(
    _objective,
    _parameters,
    name="delay-difference",
    tables={
        "catch": js.Table(
            {
                "year": series.YEAR,
                "catch": js.Column(minimum=0, missing="keep", aliases=("catch_t",)),
                "effort": js.Column(minimum=0),
            },
            key=("year",),
            consecutive="year",
        ),
        "mean_weight": js.Table(
            {
                "year": series.YEAR,
                "mean_weight": replace(series.OBSERVATION, aliases=("mean_weight_kg",)),
            },
            key=("year",),
            optional=True,
        ),
        "survey": replace(series.SURVEY, optional=True),
    },
    settings={
        "growth_linf": js.Setting(89.48, positive=True),
        "growth_k": js.Setting(0.307, positive=True),
        "growth_t0": -0.116,
        "weight_a": js.Setting(7.38e-6, positive=True),
        "weight_b": js.Setting(3.0963, positive=True),
        "recruit_age": js.Setting(2, minimum=1, maximum=100),
        "recruitment_variance": js.Setting(0.6, positive=True),
        "exploitation_guess": js.Setting(0.25, positive=True, maximum=1),
        "min_sigma": series.MIN_SIGMA,
        "simulation_sigma": series.SIMULATION_SIGMA,
    },
    prepare=_prepare,
    labels=lambda data: {
        **dict.fromkeys(("biomass", "depletion", "fishing_mortality"), data["year"]),
        "recruits": data["year"][1:],
        "survey_q": data["series"],
    },
    units={
        **dict.fromkeys(("biomass", "unfished_biomass", "catch"), "t"),
        **dict.fromkeys(("fishing_mortality", "natural_mortality"), "per year"),
        "recruits": "thousands",
        "depletion": "share of unfished",
    },
    key_quantities=("log_unfished_recruits", "log_compensation", "biomass", "fishing_mortality"),
    figures=_figures,
    checks=series.index_checks,
    simulate=lambda values, data, rng: {k: series.redrawn(values, data, k, rng) for k in _OBSERVED},
    peel=lambda data, year: series.masked(data, year, "in_use", *(f"{k}_seen" for k in _OBSERVED)),
    project=_project,
    scenario=scenarios.SCENARIO,
)
