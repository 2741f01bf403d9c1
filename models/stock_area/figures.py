"""The figures of stock area."""

import numpy as np

import jaxstock as js
from jaxstock.models.stock_area.inputs import Columns


def block_map(
    blocks: np.ndarray, centres: np.ndarray, size: np.ndarray, centre: tuple[float, float]
) -> js.Chart:
    """`blocks` has the block of each tow with a catch."""
    counts = np.bincount(blocks, minlength=centres.shape[1])
    cells = js.Layer("cells", *centres[:, counts > 0], z=np.log10(counts[counts > 0]), levels=size)
    place = f"{abs(centre[1]):g}°{'NS'[centre[1] < 0]}, {abs(centre[0]):g}°{'EW'[centre[0] < 0]}"
    return js.Chart(
        "Blocks with a catch, all years",
        f"East of {place} (km)",
        "North (km)",
        [cells],
        z_label="Tows with a catch (log10)",
        equal_aspect=True,
    )


def yearly_charts(table: Columns, samples: Columns, rates: Columns) -> list[js.Chart]:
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
