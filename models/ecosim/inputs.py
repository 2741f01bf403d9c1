"""Ecosim's tables and settings, turned into arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.ecopath import balance
from jaxstock.models.ecopath.web import (
    CONSUMER,
    DETRITUS,
    DIET,
    GROUPS,
    PRODUCER,
    Web,
    positions,
    read_web,
    refuse_repeats,
)

Values = Mapping[str, Any]
KINDS = ("biomass", "catch", "mortality", "mean_weight")
_NAME = js.Column("text")
_MOST_YEARS = 2_000

TABLES = {
    "model": GROUPS,
    "diet": DIET,
    "behaviour": js.Table(
        {
            "group": _NAME,
            "flow_control": js.Column(minimum=0.01, maximum=0.99, default=0.3),
            "estimate": js.Column("integer", minimum=0, maximum=1, default=0),
            "feeding_adjustment": js.Column(minimum=0, maximum=1, default=math.nan),
        },
        optional=True,
    ),
    "pools": js.Table(
        {
            "juvenile": _NAME,
            "adult": _NAME,
            "months": js.Column("integer", minimum=2, maximum=600),
            "growth_k": js.Column(positive=True),
        },
        optional=True,
    ),
    "fishing": js.Table(
        {
            "year": series.YEAR,
            "group": _NAME,
            "fishing_mortality": js.Column(minimum=0, maximum=20),
        },
        optional=True,
    ),
    "forcing": js.Table(
        {"year": series.YEAR, "production": series.OBSERVATION}, key=("year",), optional=True
    ),
    "series": js.Table(
        {
            "year": series.YEAR,
            "group": _NAME,
            "kind": _NAME,
            "value": series.OBSERVATION,
            "series": js.Column("text", default=""),
            "weight": js.Column(minimum=0, default=1.0),
            "absolute": js.Column("integer", minimum=0, maximum=1, default=-1),
        },
        optional=True,
    ),
    "diet_series": js.Table(
        {
            "year": series.YEAR,
            "predator": _NAME,
            "prey": _NAME,
            "proportion": js.Column(minimum=0, maximum=1),
            "sample_size": js.Column(positive=True),
        },
        optional=True,
    ),
}

SETTINGS = {
    "first_year": 0,
    "last_year": 0,
    "spline_points": js.Setting(30, minimum=2),
    "steps_per_month": js.Setting(2, minimum=1, maximum=100),
    "production_ceiling": js.Setting(2.0, minimum=1.01),
    "longest_feeding": js.Setting(2.0, minimum=2),
    "trophic_interactions": True,
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    from scipy.interpolate import CubicSpline

    web = balance.balanced(read_web(tables["model"], tables["diet"]))
    for message in balance.imbalances(web):
        raise js.InputError(f"Ecosim needs a balanced web. {message}")
    web.rows.refuse(
        ~(web.biomass > 0), "nothing flows into {group}. Remove it, or give it an input."
    )
    years = _years(tables, settings)
    flows, catches = balance.eaten(web), balance.caught(web)
    living, consumer = web.kind < DETRITUS, web.kind == CONSUMER
    base_fishing = catches.sum(axis=1) / web.biomass
    fishing = np.tile(base_fishing, (years.size, 1))
    rows = tables["fishing"]
    at = series.rows_of(rows, years), positions(rows, "group", web.names)
    refuse_repeats(rows, at[0] * len(web.names) + at[1])
    fishing[at] = rows["fishing_mortality"]
    pools = _pools(tables["pools"], web)
    knots = np.linspace(years[0], years[-1] + 1, settings["spline_points"])
    months = years[0] + (np.arange(12 * years.size) + 0.5) / 12
    # A rounded diet takes slightly more or less than QB, and the balance must hold all the same.
    intake = np.where(consumer, flows.sum(axis=0), 1.0)
    fished = np.where(base_fishing > 0, catches.sum(axis=1), 1.0)[:, None]
    return {
        **settings,
        # An array, so that switching it does not compile again.
        "trophic_interactions": np.array(settings["trophic_interactions"]),
        "year": years,
        "groups": web.names,
        "consumers": tuple(np.array(web.names)[consumer].tolist()),
        "consumer_of": np.eye(len(web.names))[consumer],
        "biomass": web.biomass,
        "flows": flows,
        "efficiency": consumer * web.pb * web.biomass / intake,
        "own_production": np.where(web.kind == PRODUCER, web.pb, 0.0),
        "other_mortality": web.pb * (1 - web.ee),
        "migration": np.where(living, web.accumulation / web.biomass, 0.0),
        "unassimilated": web.unassimilated * web.qb * web.biomass / intake,
        "fate": web.fate * (1 - np.eye(living.size)),
        "discard_fate": web.discards / fished @ web.fleet_fate,
        "landed": np.where(base_fishing > 0, web.landings.sum(axis=1) / fished[:, 0], 1.0),
        "detritus_input": web.detritus_input,
        "base_fishing": base_fishing,
        "fishing": fishing,
        "forcing": series.on_years(tables["forcing"], "production", years)[0],
        "knots": knots.round(2),
        "spline": CubicSpline(knots, np.eye(knots.size), bc_type="natural")(months),
        "pools": pools,
        **_behaviour(tables["behaviour"], web, pools["juvenile"].sum(axis=0)),
        **_series(tables["series"], web, years, fishing, pools["adult"].sum(axis=0)),
        **_diets(tables["diet_series"], web, years),
    }


def _years(tables: Mapping[str, js.Rows], settings: Values) -> np.ndarray:
    seen = np.concatenate(
        [rows["year"] for name, rows in tables.items() if "year" in TABLES[name].columns]
    )
    if not seen.size and not (settings["first_year"] and settings["last_year"]):
        raise js.InputError(
            "With no time series, the settings first_year and last_year are needed."
        )
    first, last = settings["first_year"] or seen.min(), settings["last_year"] or seen.max()
    if not 0 < last - first < _MOST_YEARS:
        raise js.InputError(
            f"The years run from {first} to {last}. Ecosim needs 2 to {_MOST_YEARS:,} of them."
        )
    return np.arange(first, last + 1)


def _behaviour(rows: js.Rows, web: Web, juvenile: np.ndarray) -> dict[str, Any]:
    at, consumer = positions(rows, "group", web.names), web.kind == CONSUMER
    refuse_repeats(rows, at)
    rows.refuse(
        ~consumer[at], "{group} is not a consumer, so it has no feeding behaviour. Remove the row."
    )
    control, estimate, adjustment = (
        np.full(consumer.size, 0.3),
        np.zeros(consumer.size),
        0.5 * juvenile,
    )
    control[at], estimate[at] = rows["flow_control"], rows["estimate"]
    adjustment[at] = np.where(
        np.isnan(rows["feeding_adjustment"]), adjustment[at], rows["feeding_adjustment"]
    )
    return {
        "control_start": control[consumer],
        "control_estimated": estimate[consumer],
        "feeding_adjustment": adjustment,
    }


def _pools(rows: js.Rows, web: Web) -> dict[str, Any]:
    """Cohorts and adult growth that hold Ecopath's biomasses exactly, for one recruit a month."""
    juvenile, adult = positions(rows, "juvenile", web.names), positions(rows, "adult", web.names)
    both = np.concatenate([juvenile, adult])
    doubled = np.bincount(both, minlength=len(web.names)) > 1
    rows.refuse(doubled[juvenile] | doubled[adult], "a group can be in only one pool, once.")
    rows.refuse(
        (web.kind[juvenile] != CONSUMER) | (web.kind[adult] != CONSUMER),
        "both groups of a pool must be consumers.",
    )
    ages = np.arange(1, rows["months"].max(initial=1) + 1)
    numbers = np.exp(-web.pb[juvenile, None] / 12 * (ages - 1)) * (ages <= rows["months"][:, None])
    growth = web.biomass[juvenile] / (numbers @ ages)
    oldest = (ages == rows["months"][:, None]).astype(float)
    graduates, survival, rho = (
        (numbers * oldest).sum(axis=1),
        np.exp(-web.pb[adult] / 12),
        np.exp(-rows["growth_k"] / 12),
    )
    adults = graduates / (1 - survival)
    gain = web.biomass[adult] * (1 - survival * rho) - graduates * growth * rows["months"]
    rows.refuse(
        gain <= 0,
        "{juvenile} would bring more biomass than {adult} loses. Raise months or growth_k, or "
        "change their biomasses.",
    )
    identity = np.eye(len(web.names))
    return {
        "juvenile": identity[juvenile],
        "adult": identity[adult],
        "oldest": oldest,
        "numbers": numbers,
        "weights": growth[:, None] * ages,
        "growth": growth,
        "adults": adults,
        "alpha": gain / (survival * adults),
        "rho": rho,
    }


def _series(
    rows: js.Rows, web: Web, years: np.ndarray, fishing: np.ndarray, is_adult: np.ndarray
) -> dict[str, Any]:
    kinds = np.array([kind.casefold().replace(" ", "_") for kind in rows["kind"]], dtype=str)
    rows.refuse(~np.isin(kinds, KINDS), f"kind '{{kind}}' is none of {', '.join(KINDS)}.")
    group, year = positions(rows, "group", web.names), series.rows_of(rows, years)
    rows.refuse(
        (kinds == "mean_weight") & ((is_adult[group] == 0) | (rows["absolute"] == 1)),
        "mean weight is only modelled for the adults of a pool, as a relative index.",
    )
    rows.refuse(
        (kinds == "catch") & (fishing[year, group] == 0),
        "{group} has a catch in {year} but no fishing mortality. Add it to the fishing table.",
    )
    titles = [
        f"{web.names[g]} {kind} {name}".strip()
        for g, kind, name in zip(group, kinds, rows["series"], strict=True)
    ]
    names, first, which = np.unique(
        np.array(titles, dtype=str), return_index=True, return_inverse=True
    )
    refuse_repeats(rows, which * years.size + year)
    absolute = np.where(rows["absolute"] < 0, kinds == "catch", rows["absolute"])
    rows.refuse(
        (rows["weight"] != rows["weight"][first][which]) | (absolute != absolute[first][which]),
        "weight and absolute must be the same throughout a series.",
    )
    values, seen = np.ones((names.size, years.size)), np.zeros((names.size, years.size))
    values[which, year], seen[which, year] = rows["value"], 1
    source = (
        np.array([KINDS.index(kind) for kind in kinds[first]], dtype=int) * len(web.names)
        + group[first]
    )
    return {
        "series": tuple(names.tolist()),
        "index": values,
        "index_seen": seen,
        "source": np.eye(len(KINDS) * len(web.names))[source],
        "weight": rows["weight"][first],
        "relative": 1.0 - absolute[first],
    }


def _diets(rows: js.Rows, web: Web, years: np.ndarray) -> dict[str, Any]:
    size = len(web.names)
    year, predator, prey = (
        series.rows_of(rows, years),
        positions(rows, "predator", web.names),
        positions(rows, "prey", web.names),
    )
    refuse_repeats(rows, (year * size + predator) * size + prey)
    rows.refuse(
        (web.diet[prey, predator] == 0) & (rows["proportion"] > 0),
        "{predator} does not eat {prey} in the diet table. Add it there.",
    )
    sample = year * size + predator
    rows.refuse(
        np.abs(np.bincount(sample, rows["proportion"])[sample] - 1) > 0.02,
        "the diet of {predator} in {year} does not sum to 1. Leave imports out, and rescale.",
    )
    counts = np.zeros((years.size if rows.size else 0, size, size))
    counts[year, prey, predator] = rows["proportion"] * rows["sample_size"]
    return {"diet_counts": counts, "diet_seen": np.ones(years.size)}
