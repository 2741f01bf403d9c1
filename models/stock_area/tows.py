"""Reading and screening logbook tows, and putting them on an equal-area grid."""

import math
from typing import Any

import numpy as np

import jaxstock as js

TOWS = js.Table(
    {
        "longitude": js.Column(
            minimum=-180, maximum=360, missing="keep", aliases=("lon", "long", "x")
        ),
        "latitude": js.Column(minimum=-90, maximum=90, missing="keep", aliases=("lat", "y")),
        "date": js.Column("date", missing="keep"),
        "catch": js.Column(minimum=0, missing="keep"),
        "depth": js.Column(minimum=0, default=math.nan, aliases=("fdep",)),
        "effort": js.Column(minimum=0, default=math.nan, aliases=("eff",)),
    }
)


def screened(
    rows: js.Rows,
    depths: tuple[float | None, float | None],
    box: tuple[float, float, float, float] | None,
) -> tuple[js.Rows, dict[str, Any]]:
    """The tows that pass, and tables of those that do not, each under its first reason."""
    longitude, latitude, depth = rows["longitude"], rows["latitude"], rows["depth"]
    reasons = {
        "no position": np.isnan(longitude + latitude) | ((longitude == 0) & (latitude == 0)),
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


def middle(rows: js.Rows) -> tuple[float, float]:
    """The tows' mean direction from the Earth's centre, rounded so that it seldom moves."""
    longitude, latitude = np.radians(rows["longitude"]), np.radians(rows["latitude"])
    across = (np.cos(latitude) * np.exp(1j * longitude)).mean()
    return float(np.angle(across, deg=True).round()), float(
        np.degrees(np.arctan2(np.sin(latitude).mean(), abs(across))).round()
    )


def projected(rows: js.Rows, centre: tuple[float, float]) -> np.ndarray:
    """Kilometres east and north in Lambert's azimuthal equal-area projection of WGS 84."""
    import pyproj

    projection = pyproj.Proj(
        proj="laea", lon_0=centre[0], lat_0=centre[1], ellps="WGS84", units="km"
    )
    positions = np.array(projection(rows["longitude"], rows["latitude"]))
    rows.refuse(
        ~np.isfinite(positions).all(axis=0),
        "this tow is on the far side of the Earth. Correct it, or give a box.",
    )
    return positions


def block_size(hectares: float, aspect: float) -> np.ndarray:
    """A block's width and height in kilometres."""
    return np.sqrt(hectares / 100 * np.array([1 / aspect, aspect]))


def blocks(positions: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tow's block number, and each block's centre."""
    column, row = np.floor(positions / size[:, None]).astype(np.int64)
    _, first, number = np.unique(column * 2**32 + row, return_index=True, return_inverse=True)
    return number, (np.array([column[first], row[first]]) + 0.5) * size[:, None]


def by_year(years: np.ndarray) -> dict[int, np.ndarray]:
    """The positions of each year's tows."""
    order = np.argsort(years, kind="stable")
    found, starts = np.unique(years[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=True))
