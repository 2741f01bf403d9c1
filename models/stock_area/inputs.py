"""The logbook and the table of years: reading and screening them."""

import math
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import YEAR
from jaxstock.models.stock_area import codes

Columns = dict[str, np.ndarray]


def _coordinate(least: float, most: float, *aliases: str) -> js.Column:
    impossible = tuple(code for code in codes.POSITION if not least <= code <= most)
    return js.Column(minimum=least, maximum=most, missing="keep", aliases=aliases, codes=impossible)


def _optional(**limits: Any) -> js.Column:
    return js.Column(default=math.nan, codes=codes.NEGATIVE, **limits)


TOWS = js.Table(
    {
        "longitude": _coordinate(-180, 360, "lon", "long", "x"),
        "latitude": _coordinate(-90, 90, "lat", "y"),
        "date": js.Column(
            "date", missing="keep", codes=(0, 99, 999, 9999, 999999, 99999999, *codes.NEGATIVE)
        ),
        "catch": js.Column(minimum=0, missing="keep", codes=codes.NEGATIVE),
        "depth": _optional(minimum=0, aliases=("fdep",)),
        "effort": _optional(minimum=0, aliases=("eff",)),
    }
)
YEARS = js.Table(
    {
        "year": YEAR,
        "sampling_rate": _optional(positive=True, maximum=1),
        "total_effort": _optional(positive=True),
        "age1_share": _optional(minimum=0, maximum=1),
        "virtual_population": _optional(minimum=0),
    },
    key=("year",),
)


def screened(
    rows: js.Rows,
    depths: tuple[float | None, float | None],
    box: tuple[float, float, float, float] | None,
) -> tuple[js.Rows, dict[str, Any]]:
    """The tows that pass, and tables of those that do not, each under its first reason."""
    longitude, latitude, depth = rows["longitude"], rows["latitude"], rows["depth"]
    reasons = {
        "no position": np.isnan(longitude + latitude),
        "no date": np.isnat(rows["date"]),
        "no catch recorded": np.isnan(rows["catch"]),
    }
    if box is not None:
        west, east, south, north = box
        # Measuring east from the west edge lets a box cross the 180th meridian.
        width = 360 if east - west == 360 else (east - west) % 360
        reasons["outside the box"] = (
            ((longitude - west) % 360 > width) | (latitude < south) | (latitude > north)
        )
    if depths != (None, None):
        reasons["no depth"] = np.isnan(depth)
    if depths[0] is not None:
        reasons["too shallow"] = depth < depths[0]
    if depths[1] is not None:
        reasons["too deep"] = depth > depths[1]
    names = np.array([*reasons, "kept"])
    reason = np.argmax([*reasons.values(), np.ones(rows.size, dtype=bool)], axis=0)
    kept, counts = reason == len(reasons), np.bincount(reason, minlength=names.size)
    if not rows["catch"][kept].any():
        summary = ", ".join(
            f"{count} {name}" for name, count in zip(names, counts, strict=True) if count
        )
        raise js.InputError(
            f"{rows.source}: no tow with a catch is left after screening ({summary})."
        )
    return rows.select(kept), {
        "screening": {"outcome": names, "tows": counts},
        "dropped_tows": {"line": rows.lines[~kept], "reason": names[reason[~kept]]},
    }


def yearly_inputs(
    rows: js.Rows,
    seasons: dict[int, np.ndarray],
    known: js.Rows | None,
    sampling_rate: float | None,
) -> Columns:
    year = np.union1d(list(seasons), known["year"] if known else []).astype(int)
    table = {name: np.full(year.size, math.nan) for name in YEARS.columns} | {"year": year}
    if known:
        effort = np.array(
            [rows["effort"][seasons[y]].sum() if y in seasons else 0 for y in known["year"]]
        )
        derived = np.isnan(known["sampling_rate"]) & ~np.isnan(known["total_effort"])
        known.refuse(
            derived & np.isnan(effort),
            "some tows of {year} have no effort. Give its sampling_rate instead.",
        )
        known.refuse(
            derived & (effort > 1.000001 * known["total_effort"]),
            "the tows of {year} add up to more than its total_effort of {total_effort}. Use the "
            "same unit in both.",
        )
        at = np.searchsorted(year, known["year"])
        for name in known:
            table[name][at] = known[name]
        table["sampling_rate"][at] = np.where(
            derived & (effort > 0), effort / known["total_effort"], known["sampling_rate"]
        )
    table["sampling_rate"] = np.where(
        np.isnan(table["sampling_rate"]), sampling_rate or math.nan, table["sampling_rate"]
    )
    table["tows"] = np.array([len(seasons.get(y, ())) for y in year])
    del table["total_effort"]
    return table
