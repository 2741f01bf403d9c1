"""Stock area and a fishing-rate index from logbooks (Hannah 1997). See docs/advice.md."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.arguments import require
from jaxstock.models.common.series import YEAR
from jaxstock.models.stock_area import saturation, tows

__all__ = ["stock_area"]

Columns = dict[str, np.ndarray]
_SQUARE_MILE = 342.9904  # hectares in a square nautical mile
_LEAST_TOWS = 20
_YEARS = js.Table(
    {
        "year": YEAR,
        "sampling_rate": js.Column(positive=True, maximum=1, default=math.nan),
        "total_effort": js.Column(positive=True, default=math.nan),
        "age1_share": js.Column(minimum=0, maximum=1, default=math.nan),
        "virtual_population": js.Column(minimum=0, default=math.nan),
    },
    key=("year",),
)


def stock_area(
    logbook: Any,
    years: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    block_area: float = 320.0,
    aspect: float = 2.0,
    centre: tuple[float, float] | None = None,
    first_month: int = 6,
    min_depth: float | None = None,
    max_depth: float | None = None,
    box: tuple[float, float, float, float] | None = None,
    sampling_rate: float | None = None,
    standard_rate: float = 0.5,
    min_age1_share: float = 0.6,
    max_population: float | None = None,
    subsamples: int = 10,
    swept_area: float = 0.0365,
    seed: int = 0,
) -> js.Result:
    """The area, in hectares, of the blocks where shrimp were caught in each recruit year.

    Blocks are `aspect` times as long north to south as east to west. `centre` is (longitude,
    latitude), `box` is (west, east, south, north), and `swept_area` is in square nautical miles.
    """
    require("block_area", block_area, 0.01, 1e9)
    require("aspect", aspect, 0.001, 1000)
    require("first_month", first_month, 1, 12, whole=True)
    require("min_depth", min_depth, 0)
    require("max_depth", max_depth, min_depth or 0)
    for name, share in (("sampling_rate", sampling_rate), ("standard_rate", standard_rate)):
        require(name, share, 1e-6, 1)
    require("min_age1_share", min_age1_share, 0, 1)
    require("max_population", max_population, 0, strict=True)
    require("subsamples", subsamples, 1, 10_000, whole=True)
    require("swept_area", swept_area, 0, strict=True)
    require("seed", seed, 0, whole=True)
    for longitude in [*(box or ())[:2], *(centre or ())[:1]]:
        require("a longitude", longitude, -180, 360)
    for latitude in [*(box or ())[2:], *(centre or ())[1:]]:
        require("a latitude", latitude, -90, 90)
    everything = js.read_table(logbook, tows.TOWS, name="tows", columns=columns, decimal=decimal)
    rows, screening = tows.screened(everything, (min_depth, max_depth), box)
    known = js.read_table(years, _YEARS, name="years") if years is not None else None
    centre = centre or tows.middle(rows)
    positions, size = tows.projected(rows, centre), tows.block_size(block_area, aspect)
    block, centres = tows.blocks(positions, size)
    caught, months = rows["catch"] > 0, rows["date"].astype("datetime64[M]").astype(int)
    seasons = tows.by_year((months - first_month + 1) // 12 + 1970)
    table = _yearly_inputs(rows, seasons, known, sampling_rate)
    samples = _map_years(table, seasons, block, caught, block_area, standard_rate, subsamples, seed)
    regression = _choose_areas(table, min_age1_share, max_population)
    rates = _fishing_rates(positions, caught, months // 12 + 1970, swept_area)
    tables = {
        "stock_area": _headline_first(table),
        "fishing_rate": rates,
        **screening,
        "subsamples": samples,
        **_regressions(table, regression),
    }
    counts = np.bincount(block[caught], minlength=centres.shape[1])
    cells = js.Layer("cells", *centres[:, counts > 0], z=np.log10(counts[counts > 0]), levels=size)
    place = f"{abs(centre[1]):g}°{'NS'[centre[1] < 0]}, {abs(centre[0]):g}°{'EW'[centre[0] < 0]}"
    chart = js.Chart(
        "Blocks with a catch, all years",
        f"East of {place} (km)",
        "North (km)",
        [cells],
        z_label="Tows with a catch (log10)",
        equal_aspect=True,
    )
    checks = _checks(table, everything.size, rows.size, standard_rate)
    details = {"centre": centre, "block_area": block_area, "aspect": aspect, "seed": seed}
    return js.Result(
        "stock_area",
        "Stock area from logbooks",
        tables,
        checks=checks,
        charts=[chart, *_charts(table, samples, rates)],
        details=details,
    )


def _yearly_inputs(
    rows: js.Rows,
    seasons: dict[int, np.ndarray],
    known: js.Rows | None,
    sampling_rate: float | None,
) -> Columns:
    year = np.union1d(list(seasons), known["year"] if known else []).astype(int)
    table = {name: np.full(year.size, math.nan) for name in _YEARS.columns} | {"year": year}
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


def _map_years(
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


def _choose_areas(table: Columns, min_age1_share: float, max_population: float | None) -> Any:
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


def _headline_first(table: Columns) -> Columns:
    return {
        name: table[name]
        for name in ("year", "stock_area", "method", "tows", "mapped_area", "adjusted_area")
    } | table


def _regressions(table: Columns, on_population: Any) -> dict[str, Any]:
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


def _fishing_rates(
    positions: np.ndarray, caught: np.ndarray, years: np.ndarray, swept_area: float
) -> Columns:
    """Area swept over stock area, by square mile and calendar year (Martell 2002, eq. 2.13)."""
    cell = tows.blocks(positions, tows.block_size(_SQUARE_MILE, 1))[0]
    rows = [
        (year, at.size, np.unique(cell[at][caught[at]]).size)
        for year, at in tows.by_year(years).items()
    ]
    year, count, cells = np.array([row for row in rows if row[2]]).T
    return {"year": year, "rate": swept_area * count / cells, "tows": count, "square_miles": cells}


def _checks(table: Columns, read: int, kept: int, standard_rate: float) -> list[js.Check]:
    checks = [
        js.Check(
            "Screening",
            "warn" if kept < 0.9 * read else "pass",
            f"{kept:,} of {read:,} tows were kept",
        )
    ]
    doubts = {
        "no area, for want of tows, age-1 shrimp or a sampling rate": table["method"] == "none",
        "not mapped, but taken from the regression on virtual population": table["method"]
        == "regression",
        "adjusted to more than twice the rate that was sampled": (table["method"] == "adjusted")
        & (standard_rate > 2 * table["sampling_rate"]),
    }
    checks += [
        js.Check("Years", "warn", f"{', '.join(map(str, table['year'][years]))}: {text}.")
        for text, years in doubts.items()
        if years.any()
    ]
    if np.isnan(table["sampling_rate"]).all():
        checks.append(
            js.Check(
                "Sampling rate",
                "warn",
                "none was given, so areas are not adjusted and rise with the number of tows.",
            )
        )
    return checks


def _charts(table: Columns, samples: Columns, rates: Columns) -> list[js.Chart]:
    areas = [
        js.Layer("line", table["year"], table["stock_area"], label="Stock area"),
        js.Layer("points", table["year"], table["mapped_area"], label="As mapped"),
    ]
    curves = []
    for year in np.unique(samples["year"])[-12:]:
        x, seen, fitted = (
            samples[name][samples["year"] == year]
            for name in ("share_of_tows", "mean_area", "fitted_area")
        )
        curves += [
            js.Layer("line", x, fitted, label=str(year)),
            js.Layer("points", x, seen, label=str(year)),
        ]
    charts = [
        js.Chart("Stock area", "Recruit year", "Area (ha)", areas, from_zero=True),
        js.Chart(
            "Area and sampling", "Share of the logged tows", "Area (ha)", curves, from_zero=True
        ),
        js.Chart(
            "Fishing-rate index",
            "Year",
            "Area swept / stock area (per year)",
            [js.Layer("line", rates["year"], rates["rate"])],
            from_zero=True,
        ),
    ]
    if not np.isnan(table["virtual_population"]).all():
        layers = [
            js.Layer(
                "points",
                table["virtual_population"][table["method"] == method],
                table["stock_area"][table["method"] == method],
                label=method,
            )
            for method in sorted(set(table["method"].tolist()) - {"none"})
        ]
        charts.append(
            js.Chart(
                "Area and abundance",
                "Virtual population (numbers)",
                "Area (ha)",
                layers,
                from_zero=True,
            )
        )
    return [chart for chart in charts if chart.layers]
