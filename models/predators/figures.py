"""The hake share's charts."""

import numpy as np

import jaxstock as js
from jaxstock.models.common.charts import trend_chart


def figures(fit: js.Fit) -> list[js.Chart]:
    data, band = fit.data, fit.layer("fitted_share")
    order, seen = np.argsort(data["sea_level"]), data["share_seen"] > 0
    layers = [
        js.Layer(
            "line",
            data["sea_level"][order],
            band.y[order],
            lower=band.lower[order],
            upper=band.upper[order],
            label="Fitted",
        ),
        js.Layer("points", data["sea_level"][seen], data["share"][seen], label="Observed"),
    ]
    charts = [
        js.Chart(
            "Hake share and sea level",
            "Sea level anomaly (cm)",
            "Share of the stock in the zone",
            layers,
        )
    ]
    if data["biomass"].any():
        charts.append(trend_chart(fit, "Hake in the zone", "Biomass (kt)", {"": "biomass_in_zone"}))
    return charts
