"""Putting tows on an equal-area grid."""

import numpy as np

import jaxstock as js
from jaxstock.models.stock_area.projection import equal_area


def middle(rows: js.Rows) -> tuple[float, float]:
    """The tows' mean direction from the Earth's centre, rounded so that it seldom moves."""
    longitude, latitude = np.radians(rows["longitude"]), np.radians(rows["latitude"])
    across = (np.cos(latitude) * np.exp(1j * longitude)).mean()
    return float(np.angle(across, deg=True).round()), float(
        np.degrees(np.arctan2(np.sin(latitude).mean(), abs(across))).round()
    )


def projected(rows: js.Rows, centre: tuple[float, float]) -> np.ndarray:
    """Kilometres east and north in Lambert's azimuthal equal-area projection of WGS 84."""
    positions = equal_area(rows["longitude"], rows["latitude"], centre)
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
