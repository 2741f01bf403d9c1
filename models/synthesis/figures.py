"""The synthesis model's charts."""

import numpy as np

import jaxstock as js
from jaxstock.models.common import charts, indices


def figures(fit: js.Fit) -> list[js.Chart]:
    eggs = fit.estimates["eggs"][:-1]
    grid, (slope, decline) = np.linspace(0, 1.1 * eggs.max(), 100), fit.reported["ricker"]
    curve = [
        js.Layer("line", grid, slope * grid * np.exp(-decline * grid), label="Ricker curve"),
        js.Layer("points", eggs, fit.estimates["recruits"][1:], label="Estimated"),
    ]
    return [
        charts.trend_chart(
            fit, "Stock size", "Numbers (millions)", {"All ages": "numbers", "Recruits": "recruits"}
        ),
        charts.trend_chart(fit, "Fishing mortality", "F (per year)", {"": "fishing_mortality"}),
        *indices.charts(fit, "Index (millions)"),
        js.Chart(
            "Recruitment anomalies",
            "Year of recruitment",
            "Anomaly (1 is average)",
            [fit.layer("anomaly"), js.Layer("horizontal", y=[1])],
        ),
        js.Chart(
            "Stock and recruitment", "Eggs (millions)", "Recruits a year later (millions)", curve
        ),
    ]
