"""Each year's area, its adjustment for sampling, and the fishing-rate index."""

import math
from typing import Any

import numpy as np

from jaxstock.models.stock_area import grid, saturation
from jaxstock.models.stock_area.inputs import Columns

_SQUARE_MILE = 342.9904  # hectares in a square nautical mile
_LEAST_TOWS = 20


def map_years(
    table: Columns,
    seasons: dict[int, np.ndarray],
    block: np.ndarray,
    caught: np.ndarray,
    block_area: float,
    standard_rate: float,
    subsamples: int,
    seed: int,
) -> Columns:
    """Add each year's area and saturation curve to the table, and return the sub-samples' means."""
    for name in ("mapped_area", "adjusted_area", "marginal_slope", "a", "b", "r_squared"):
        table[name] = np.full(table["year"].size, math.nan)
    samples: list[Any] = [np.zeros((4, 0))]
    for row, year in enumerate(table["year"].tolist()):
        if year not in seasons:
            continue
        at, rate = seasons[year], table["sampling_rate"][row]
        area = table["mapped_area"][row] = block_area * np.unique(block[at][caught[at]]).size
        if at.size < _LEAST_TOWS or not area:
            continue
        areas = block_area * saturation.subsampled_blocks(
            block[at], caught[at], subsamples, np.random.default_rng([seed, year])
        )
        table["marginal_slope"][row] = (area - areas[:, -1].mean()) / (
            at.size - round(0.95 * at.size)
        )
        inverse, b, table["r_squared"][row] = saturation.fitted(areas / area)
        table["a"][row], table["b"][row] = area / inverse if inverse else math.inf, b * rate / area
        table["adjusted_area"][row] = area * saturation.curve(inverse, b, standard_rate / rate)
        shares = saturation.SHARES
        samples.append(
            [
                np.full(shares.size, year),
                shares,
                areas.mean(axis=0),
                area * saturation.curve(inverse, b, shares),
            ]
        )
    columns = dict(
        zip(("year", "share_of_tows", "mean_area", "fitted_area"), np.hstack(samples), strict=True)
    )
    return columns | {"year": columns["year"].astype(int)}


def _line(x: np.ndarray, y: np.ndarray) -> Any:
    from scipy import stats

    seen = ~np.isnan(x + y)
    return stats.linregress(x[seen], y[seen]) if seen.sum() > 2 and np.ptp(x[seen]) else None


def choose_areas(table: Columns, min_age1_share: float, max_population: float | None) -> Any:
    """Add each year's area and its method, and return the regression on virtual population."""
    # Adjusted and unadjusted areas do not compare, so a series has only one kind.
    method = "mapped" if np.isnan(table["sampling_rate"]).all() else "adjusted"
    usable = (table["tows"] >= _LEAST_TOWS) & ~(table["age1_share"] < min_age1_share)
    area = np.where(usable, table[f"{method}_area"], math.nan)
    population = np.where(
        table["virtual_population"] <= (max_population or math.inf),
        table["virtual_population"],
        math.nan,
    )
    line = _line(population, area)
    predicted = line.intercept + line.slope * population if line else math.nan * area
    table["method"] = np.where(
        np.isnan(area), np.where(predicted > 0, "regression", "none"), method
    )
    table["stock_area"] = np.where(table["method"] == "regression", predicted, area)
    return line


def headline_first(table: Columns) -> Columns:
    return {
        name: table[name]
        for name in ("year", "stock_area", "method", "tows", "mapped_area", "adjusted_area")
    } | table


def regressions(table: Columns, on_population: Any) -> dict[str, Any]:
    lines = {
        "marginal slope on sampling rate": _line(table["sampling_rate"], table["marginal_slope"]),
        "area on virtual population": on_population,
    }
    rows = [
        (name, line.intercept, line.slope, line.rvalue**2, line.pvalue)
        for name, line in lines.items()
        if line
    ]
    header = ("regression", "intercept", "slope", "r_squared", "p_value")
    return {"regressions": dict(zip(header, zip(*rows, strict=True), strict=True))} if rows else {}


def fishing_rates(
    positions: np.ndarray, caught: np.ndarray, years: np.ndarray, swept_area: float
) -> Columns:
    """Area swept over stock area, by square mile and calendar year (Martell 2002, eq. 2.13)."""
    cell = grid.blocks(positions, grid.block_size(_SQUARE_MILE, 1))[0]
    rows = [
        (year, at.size, np.unique(cell[at][caught[at]]).size)
        for year, at in grid.by_year(years).items()
    ]
    year, count, cells = np.array([row for row in rows if row[2]]).T
    return {"year": year, "rate": swept_area * count / cells, "tows": count, "square_miles": cells}
