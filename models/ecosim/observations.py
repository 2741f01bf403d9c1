"""The time series and diet samples that Ecosim is fitted to, as arrays."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices, series
from jaxstock.models.ecopath.names import positions, refuse_repeats
from jaxstock.models.ecopath.web import Web

KINDS = ("biomass", "catch", "mortality", "mean_weight")
_NAME = js.Column("text")
TABLES = {
    "series": js.Table(
        {
            "year": indices.SURVEY.columns["year"],
            "group": _NAME,
            "kind": _NAME,
            "value": series.OBSERVATION,
            "series": js.Column("text", default=""),
            "weight": js.Column(minimum=0, default=1.0),
            "absolute": js.Column("integer", minimum=0, maximum=1, default=-1),
            **{name: indices.SURVEY.columns[name] for name in ("cv", "se", "month")},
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


def time_series(
    rows: js.Rows,
    web: Web,
    years: np.ndarray,
    fishing: np.ndarray,
    is_adult: np.ndarray,
    settings: Mapping[str, Any],
) -> tuple[dict[str, Any], list[js.Check]]:
    times, rows = rows["year"], replace(rows, columns={**rows, "year": whole_years(rows)})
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
    absolute = np.where(rows["absolute"] < 0, kinds == "catch", rows["absolute"])
    rows.refuse(
        (rows["weight"] != rows["weight"][first][which]) | (absolute != absolute[first][which]),
        "weight and absolute must be the same throughout a series.",
    )
    source = (
        np.array([KINDS.index(kind) for kind in kinds[first]], dtype=int) * len(web.names)
        + group[first]
    )
    # A catch or a mortality belongs to its whole year.
    yearly = np.isin(kinds, ("catch", "mortality"))
    points = {
        "series": names[which],
        "index": rows["value"],
        "year": np.where(yearly, rows["year"], times),
        "month": np.where(yearly, math.nan, rows["month"]),
    }
    data = indices.prepare(
        replace(rows, columns={**rows, **points}),
        rows.select(np.arange(0)),
        years,
        settings,
        names.tolist(),
    )
    if "index_time" in data:
        # A month's biomass is that of its middle, and its mean weight that of its start.
        elapsed = data["index_year"] - years[0] + np.nan_to_num(data["index_time"])
        data["index_month"] = 12 * elapsed - 0.5 * (kinds[first] == "biomass")[:, None]
    data |= {
        "source": np.eye(len(KINDS) * len(web.names))[source],
        "weight": rows["weight"][first],
        "relative": 1.0 - absolute[first],
    }
    untimed = np.unique(points["series"][yearly & ((times % 1 > 0) | (rows["month"] > 0))])
    message = f"{', '.join(untimed)}: this covers the whole year, so its time of year is not used."
    return data, [js.Check("Timing", "warn", message)] if untimed.size else []


def whole_years(rows: js.Rows) -> np.ndarray:
    return np.floor(np.clip(rows["year"], -1e15, 1e15)).astype(np.int64)


def diet_samples(rows: js.Rows, web: Web, years: np.ndarray) -> dict[str, Any]:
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
