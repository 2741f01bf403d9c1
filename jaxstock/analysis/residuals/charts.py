"""The figures of residuals: through time, against normal quantiles, and against earlier ones."""

import numpy as np

from jaxstock.analysis.residuals.verdict import Columns, by_series, correlations
from jaxstock.core.chart import Chart, Layer
from jaxstock.fitting.fit import x_axis_label


def residual_charts(table: Columns, title: str) -> list[Chart]:
    from scipy.special import betaincinv, ndtri

    series, grids, quantiles, lagged = [], [], [], []
    for name, rows in by_series(table).items():
        residuals, count = rows["residual"], rows["residual"].size
        if not count:
            continue
        series.append(Layer("points", rows["time"], residuals, panel=name))
        series.append(Layer("horizontal", y=[0], panel=name))
        if np.ptp(rows["group"]):
            grids.append(Layer("bubbles", rows["time"], rows["group"], z=residuals, panel=name))
        # The other two figures show what was tested.
        kept = np.isfinite(rows["tested"])
        residuals, groups, count = rows["tested"][kept], rows["group"][kept], kept.sum()
        if not count:
            continue
        rank = np.arange(1, count + 1)
        normal = ndtri((rank - 0.5) / count)
        lower, upper = (ndtri(betaincinv(rank, rank[::-1], share)) for share in (0.025, 0.975))
        quantiles.append(Layer("line", normal, normal, lower=lower, upper=upper, panel=name))
        quantiles.append(Layer("points", normal, np.sort(residuals), panel=name))
        lags = min(10, np.unique(groups, return_counts=True)[1].max() // 3)
        if lags:
            found, pairs = correlations(residuals, groups, lags)
            limit = 1.96 / np.sqrt(pairs[0])
            bars = found * (count - 1) / pairs[0]
            lagged.append(Layer("bars", np.arange(1, lags + 1), bars, panel=name))
            lagged.append(Layer("horizontal", y=[-limit, limit], panel=name))
    time = x_axis_label(np.unique(np.floor(table["time"]).astype(int)))
    time = time if time == "Year" else "Time or row"
    charts = [
        Chart(title, time, "Residual", series, caption="These should show no pattern."),
        Chart(
            f"{title} by group",
            time,
            "Group or bin",
            grids,
            z_label="Residual",
            caption="Area shows size, and colour sign. Look for bands and for cohorts.",
        ),
        Chart(
            f"{title}: quantiles",
            "Standard normal quantile",
            "Residual",
            quantiles,
            caption="The band holds each point 95% of the time, if the model is right.",
        ),
        Chart(
            f"{title}: autocorrelation",
            "Lag (observations)",
            "Correlation",
            lagged,
            caption="Independent residuals stay between the lines 95% of the time.",
        ),
    ]
    return [chart for chart in charts if chart.layers]
