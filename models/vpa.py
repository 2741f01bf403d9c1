"""Virtual population analysis tuned to surveys (Martell et al. 2000). See docs/models/vpa.md."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.fisheries.mortality import baranov_catch, fishing_from_survivors
from jaxstock.models.common import series

__all__ = ["model"]

Values = Mapping[str, Any]
_ITERATIONS = 25


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["catch_at_age"]
    years, ages = np.unique(rows["year"]), np.arange(rows["age"].min(), rows["age"].max() + 1)
    if not 2 <= ages.size <= 200 or years.size <= settings["vulnerability_years"]:
        raise js.InputError(
            f"{rows.source} needs 2 to 200 ages, and more years than vulnerability_years "
            f"({settings['vulnerability_years']})."
        )
    catch = np.full((years.size, ages.size), np.nan)
    catch[rows["year"] - years[0], rows["age"] - ages[0]] = rows["catch"]
    for year, age in np.argwhere(np.isnan(catch))[:1]:
        raise js.InputError(
            f"{rows.source} has no catch for age {ages[age]} in {years[year]}. Add it, or 0."
        )
    linked = settings["oldest_age_rule"] == "previous_age"
    rows.refuse(
        (rows["catch"] == 0) & ((rows["year"] == years[-1]) | (linked & (rows["age"] >= ages[-2]))),
        "a cohort cannot be rebuilt from the zero catch at age {age} in {year}. Pool ages, or drop "
        "the year.",
    )
    if len(settings["fecundity"]) != ages.size:
        raise js.InputError(
            f"setting 'fecundity' needs one value for each of the {ages.size} ages."
        )
    if settings["fully_vulnerable_age"] not in ages:
        raise js.InputError(f"setting 'fully_vulnerable_age' must be from {ages[0]} to {ages[-1]}.")
    effort, effort_seen = series.on_years(tables["effort"], "effort", years)
    return {
        **settings,
        **series.indices(tables["survey"], years),
        "year": years,
        "age": ages,
        "partial_ages": int(settings["fully_vulnerable_age"] - ages[0]),
        "catch": catch,
        "effort": effort,
        "effort_seen": effort_seen * (catch[:, settings["fully_vulnerable_age"] - ages[0]] > 0),
    }


def _reconstruct(
    p: Values, data: Values, vulnerability: Array, catch: Array
) -> tuple[Array, Array]:
    """Numbers and F at age, working back from the last row of `catch`."""
    natural = p["natural_mortality"]

    def earlier(later: Array, catch: Array) -> tuple[Array, Any]:
        survivors = jnp.append(later[1:], data["oldest_survivors"])
        fishing = fishing_from_survivors(catch, survivors, natural)
        numbers = survivors * jnp.exp(fishing + natural)
        if data["oldest_age_rule"] == "previous_age":
            fishing = jnp.append(fishing[:-1], fishing[-2])
            numbers = jnp.append(numbers[:-1], catch[-1] / baranov_catch(1.0, fishing[-1], natural))
        return numbers, (numbers, fishing)

    last_fishing = p["terminal_f"] * vulnerability
    last = catch[-1] / baranov_catch(1.0, last_fishing, natural)
    _, (numbers, fishing) = jax.lax.scan(earlier, last, catch[:-1], reverse=True)
    return jnp.vstack([numbers, last]), jnp.vstack([fishing, last_fishing])


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    catch, partial = data["catch"], data["partial_ages"]
    ages = catch.shape[1]

    def updated(vulnerability: Array, _: None) -> tuple[Array, Array]:
        recent = _reconstruct(p, data, vulnerability, catch[-data["vulnerability_years"] - 1 :])[1]
        mean = recent[:-1].mean(axis=0)
        new = jnp.where(np.arange(ages) < partial, mean / mean[partial], 1.0)
        return new, ((new - vulnerability) ** 2).sum()

    # The youngest terminal cohort is in no earlier year, so alone it needs no iterating.
    vulnerability, changes = jax.lax.scan(
        updated, jnp.ones(ages), length=_ITERATIONS if partial > 1 else 2
    )
    numbers, fishing = _reconstruct(p, data, vulnerability, catch)
    total, full_fishing = numbers.sum(axis=1), fishing[:, partial]
    residuals = jnp.log(data["index"] / total)
    catchability = jnp.exp(weighted_mean(residuals, data["index_seen"]))
    commercial_q = jnp.where(data["effort_seen"] > 0, full_fishing / data["effort"], 1.0)
    components = {
        "survey": concentrated(residuals, data["index_seen"], data["min_sigma"]).sum(),
        "vulnerability_penalty": 1e4 * changes[-1],
    }
    derived = {
        "numbers": total,
        "recruits": numbers[:, 0],
        "eggs": (numbers * jnp.exp(-fishing) * data["fecundity"]).sum(axis=1),
        "fishing_mortality": full_fishing,
        "vulnerability": vulnerability,
        "survey_q": catchability,
    }
    reported = {
        "numbers_at_age": numbers,
        "fishing_at_age": fishing,
        "fitted_index": catchability[:, None] * total,
        "commercial_q": jnp.where(data["effort_seen"] > 0, commercial_q, jnp.nan),
        "commercial_q_alpha": jnp.exp(
            weighted_mean(jnp.log(commercial_q * total), data["effort_seen"])
        ),
    }
    return js.Objective(components, derived, reported)


def _figures(fit: js.Fit) -> list[js.Chart]:
    values, seen = fit.estimates, fit.data["effort_seen"] > 0
    eggs, recruits = values["eggs"][:-1], values["recruits"][1:]
    charts = [
        series.trend_chart(
            fit, "Stock size", "Numbers (millions)", {"All ages": "numbers", "Recruits": "recruits"}
        ),
        series.trend_chart(
            fit, "Fishing mortality", "Fully vulnerable F (per year)", {"": "fishing_mortality"}
        ),
        *series.index_charts(fit),
        js.Chart(
            "Stock and recruitment",
            "Eggs (millions)",
            "Recruits a year later (millions)",
            [js.Layer("points", eggs, recruits)],
            from_zero=True,
        ),
        js.Chart(
            "Juvenile survival",
            "Year",
            "Recruits per egg",
            [js.Layer("line", fit.data["year"][:-1], recruits / eggs)],
            log_y=True,
        ),
    ]
    if seen.any():
        numbers = values["numbers"][seen]
        grid = np.linspace(numbers.min(), numbers.max(), 100)
        layers = [
            js.Layer("points", numbers, fit.reported["commercial_q"][seen], label="F / effort"),
            js.Layer("line", grid, fit.reported["commercial_q_alpha"] / grid, label="alpha / N"),
        ]
        charts.append(
            js.Chart(
                "Commercial catchability",
                "Numbers (millions)",
                "q (per unit of effort)",
                layers,
                from_zero=True,
            )
        )
    return charts


model = js.Model(
    _objective,
    {"terminal_f": js.Parameter(0.3, 0.01, 3), "natural_mortality": js.Parameter(0.8, 0.05, 3)},
    name="vpa",
    tables={
        "catch_at_age": js.Table(
            {
                "year": series.YEAR,
                "age": js.Column("integer", minimum=0),
                "catch": js.Column(minimum=0),
            },
            key=("year", "age"),
            consecutive="year",
            wide=("age", "catch"),
        ),
        "survey": series.SURVEY,
        "effort": js.Table(
            {"year": series.YEAR, "effort": series.OBSERVATION}, key=("year",), optional=True
        ),
    },
    settings={
        "oldest_age_rule": js.Setting("survivors", choices=("survivors", "previous_age")),
        "oldest_survivors": js.Setting(1.0, positive=True),
        "fully_vulnerable_age": 2,
        "vulnerability_years": js.Setting(5, minimum=1),
        "fecundity": js.Setting((10.0, 875.0, 3800.0), minimum=0),
        "min_sigma": series.MIN_SIGMA,
        "simulation_sigma": series.SIMULATION_SIGMA,
    },
    prepare=_prepare,
    labels=lambda data: {
        **dict.fromkeys(("numbers", "recruits", "eggs", "fishing_mortality"), data["year"]),
        "vulnerability": data["age"],
        "survey_q": data["series"],
    },
    units={
        **dict.fromkeys(("numbers", "recruits", "eggs"), "millions"),
        **dict.fromkeys(("terminal_f", "natural_mortality", "fishing_mortality"), "per year"),
    },
    key_quantities=("terminal_f", "natural_mortality", "numbers", "recruits"),
    figures=_figures,
    checks=series.index_checks,
    simulate=lambda values, data, rng: {"index": series.redrawn(values, data, "index", rng)},
)
