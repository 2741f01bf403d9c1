"""Ecosim's tables and settings, turned into arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices, series
from jaxstock.models.ecopath import balance, layout, stanzas
from jaxstock.models.ecopath.names import positions, refuse_repeats
from jaxstock.models.ecopath.web import PRODUCER, Web, read_web, warnings
from jaxstock.models.ecosim import observations
from jaxstock.models.ecosim.coefficients import coefficients
from jaxstock.models.ecosim.pools import split_pools

Values = Mapping[str, Any]
_NAME = js.Column("text")
_SWITCH = js.Column("integer", minimum=0, maximum=1, default=0)
_MOST_YEARS = 2_000

TABLES = {
    "model": layout.GROUPS,
    "diet": layout.DIET,
    "stanza_groups": stanzas.SPECIES,
    "stanzas": stanzas.STANZAS,
    "behaviour": js.Table(
        {
            "group": _NAME,
            "flow_control": js.Column(minimum=0.01, maximum=0.99, default=0.3),
            "estimate": _SWITCH,
            "feeding_adjustment": js.Column(minimum=0, maximum=1, default=math.nan),
        },
        optional=True,
    ),
    "links": js.Table(
        {
            "prey": _NAME,
            "predator": _NAME,
            "flow_control": js.Column(minimum=0.01, maximum=0.99, default=math.nan),
            "estimate": _SWITCH,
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
    "abundance": js.Table(
        {"year": series.YEAR, "group": _NAME, "biomass": series.OBSERVATION, "relative": _SWITCH},
        optional=True,
    ),
    **observations.TABLES,
}

SETTINGS = {
    "first_year": 0,
    "last_year": 0,
    "spline_points": js.Setting(30, minimum=2),
    "steps_per_month": js.Setting(2, minimum=1, maximum=100),
    "production_ceiling": js.Setting(2.0, minimum=1.01),
    "longest_feeding": js.Setting(2.0, minimum=2),
    "trophic_interactions": True,
    "further_starts": True,
    "min_sigma": series.MIN_SIGMA,
    "simulation_sigma": series.SIMULATION_SIGMA,
    **indices.SETTINGS,
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    from scipy.interpolate import CubicSpline

    web = balance.balanced(
        read_web(*(tables[name] for name in ("model", "diet", "stanza_groups", "stanzas")))
    )
    for message in balance.imbalances(web):
        raise js.InputError(f"Ecosim needs a balanced web. {message}")
    web.rows.refuse(
        ~(web.biomass > 0), "nothing flows into {group}. Remove it, or give it an input."
    )
    years = _years(tables, settings)
    flows, catches = balance.eaten(web), balance.caught(web)
    consumer = web.kind < PRODUCER
    base_fishing = catches.sum(axis=1) / web.biomass
    fishing = np.tile(base_fishing, (years.size, 1))
    rows = tables["fishing"]
    at = series.rows_of(rows, years), positions(rows, "group", web.names)
    refuse_repeats(rows, at[0] * len(web.names) + at[1])
    fishing[at] = rows["fishing_mortality"]
    pools, linked = split_pools(tables["pools"], web)
    behaviour = _behaviour(tables["behaviour"], web, pools["juvenile"].sum(axis=0))
    observed, untimed = observations.time_series(
        tables["series"], web, years, fishing, pools["adult"].sum(axis=0), settings
    )
    forced, unlikely = _abundance(tables["abundance"], web, years)
    notes = (*web.notes, *linked, *untimed, *unlikely)
    knots = np.linspace(years[0], years[-1] + 1, settings["spline_points"])
    months = years[0] + (np.arange(12 * years.size) + 0.5) / 12
    fished = np.where(base_fishing > 0, catches.sum(axis=1), 1.0)
    data = {
        **settings,
        # Arrays, so that switching them does not compile again.
        **{name: np.array(settings[name]) for name in ("trophic_interactions", "further_starts")},
        "year": years,
        "groups": web.names,
        "consumers": tuple(np.array(web.names)[consumer].tolist()),
        "consumer_of": np.eye(len(web.names))[consumer],
        "biomass": web.biomass,
        "flows": flows,
        "other_mortality": web.pb * (1 - web.ee),
        "landed": np.where(base_fishing > 0, web.landings.sum(axis=1) / fished, 1.0),
        "base_fishing": base_fishing,
        "fishing": fishing,
        "forcing": series.on_years(tables["forcing"], "production", years)[0],
        "knots": knots.round(2),
        "spline": CubicSpline(knots, np.eye(knots.size), bc_type="natural")(months),
        "pools": pools,
        **behaviour,
        **_links(tables["links"], web, behaviour),
        **forced,
        **observed,
        **observations.diet_samples(tables["diet_series"], web, years),
        "notes": tuple((note.name, note.status, note.message) for note in notes),
    }
    return {**data, "web": coefficients(web, data)}


def _years(tables: Mapping[str, js.Rows], settings: Values) -> np.ndarray:
    seen = np.concatenate(
        [
            observations.whole_years(rows)
            for name, rows in tables.items()
            if "year" in TABLES[name].columns
        ]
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
    at, consumer = positions(rows, "group", web.names), web.kind < PRODUCER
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


def _links(rows: js.Rows, web: Web, behaviour: Values) -> dict[str, Any]:
    """The predator-prey links that have a flow control of their own."""
    if not rows.size:
        return {}
    names, consumer = (*web.names, "Import"), web.kind < PRODUCER
    prey, predator = positions(rows, "prey", names), positions(rows, "predator", web.names)
    refuse_repeats(rows, prey * len(names) + predator)
    rows.refuse(
        web.diet[prey, predator] == 0,
        "{predator} does not eat {prey} in the diet table. Add it there, or remove this row.",
    )
    among = np.cumsum(consumer)[predator] - 1
    rows.refuse(
        (np.bincount(predator)[predator] == (web.diet > 0).sum(axis=0)[predator])
        & (behaviour["control_estimated"][among] > 0),
        "every link of {predator} has its own flow control, which leaves none to estimate for "
        "the group. Set its estimate to 0 in the behaviour table.",
    )
    own = rows["flow_control"]
    return {
        "links": tuple(f"{names[i]} to {names[j]}" for i, j in zip(prey, predator, strict=True)),
        "link_prey": prey,
        "link_predator": predator,
        "link_start": np.where(np.isnan(own), behaviour["control_start"][among], own),
        "link_estimated": rows["estimate"],
    }


def _abundance(rows: js.Rows, web: Web, years: np.ndarray) -> tuple[dict[str, Any], list[js.Check]]:
    """Known biomass by year and group, as the log of its ratio to Ecopath's, and NaN elsewhere."""
    if not rows.size:
        return {}, []
    year, group = series.rows_of(rows, years), positions(rows, "group", web.names)
    refuse_repeats(rows, year * len(web.names) + group)
    forced = np.full((years.size, len(web.names)), math.nan)
    forced[year, group] = np.log(
        rows["biomass"] / np.where(rows["relative"], 1, web.biomass[group])
    )
    unforced, which = np.unique(np.isnan(forced), axis=0, return_inverse=True)
    nearest = np.fmin.reduce(abs(forced), axis=0)
    doubt = (
        "the known biomass is never within a factor of 10 of Ecopath's. Put it in Ecopath's "
        "units, or give it as a ratio to Ecopath's, with relative = 1"
    )
    data = {"forced": forced, "unforced": unforced.astype(float), "forced_set": which.ravel()}
    return data, warnings("Units", web.names, {doubt: nearest > math.log(10)})
