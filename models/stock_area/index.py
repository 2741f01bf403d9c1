"""From a logbook to the result, and its verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import tools
from jaxstock.models.common.arguments import require
from jaxstock.models.stock_area import areas, codes, figures, grid, inputs
from jaxstock.models.stock_area.inputs import Columns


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
    everything = tools.read(logbook, inputs.TOWS, "tows", decimal, columns, mappable=True)
    everything, coded = codes.without_codes(everything)
    rows, screening = inputs.screened(everything, (min_depth, max_depth), box)
    known = tools.read(years, inputs.YEARS, "years") if years is not None else None
    centre = centre or grid.middle(rows)
    positions, size = grid.projected(rows, centre), grid.block_size(block_area, aspect)
    block, centres = grid.blocks(positions, size)
    caught, months = rows["catch"] > 0, rows["date"].astype("datetime64[M]").astype(int)
    seasons = grid.by_year((months - first_month + 1) // 12 + 1970)
    table = inputs.yearly_inputs(rows, seasons, known, sampling_rate)
    samples = areas.map_years(
        table, seasons, block, caught, block_area, standard_rate, subsamples, seed
    )
    regression = areas.choose_areas(table, min_age1_share, max_population)
    rates = areas.fishing_rates(positions, caught, months // 12 + 1970, swept_area)
    tables = {
        "stock_area": areas.headline_first(table),
        "fishing_rate": rates,
        **screening,
        "subsamples": samples,
        **areas.regressions(table, regression),
    }
    checks = [*_checks(table, everything.size, rows.size, standard_rate), *coded]
    distances = codes.far_tows(rows)
    if distances.any():
        far = rows.select(distances > 0)
        tables["far_tows"] = {
            "line": far.lines,
            "longitude": far["longitude"],
            "latitude": far["latitude"],
            "kilometres": distances[distances > 0],
        }
        checks.append(_far_check(far, distances.max()))
    checks += [*everything.notes, *(known.notes if known else ())]
    details = {"centre": centre, "block_area": block_area, "aspect": aspect, "seed": seed}
    return js.Result(
        "stock_area",
        "Stock area from logbooks",
        tables,
        checks=checks,
        charts=[
            figures.block_map(block[caught], centres, size, centre),
            *figures.yearly_charts(table, samples, rates),
        ],
        details=details,
    )


def _far_check(far: js.Rows, furthest: float) -> js.Check:
    several = far.size > 1
    lines = ", ".join(map(str, far.lines[:5])) + " and more" * (far.size > 5)
    message = (
        f"{far.size:,} {'tows are' if several else 'tow is'} far from all the rest, by up to "
        f"{furthest:,.0f} km (line{'s' * several} {lines}), and still counted. Correct the "
        "positions in far_tows.csv, or give a box."
    )
    return js.Check("Positions", "warn", message)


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
