"""The stock-recruitment model's charts."""

import numpy as np

import jaxstock as js
from jaxstock.models.common.charts import fit_charts
from jaxstock.models.stock_recruitment.dynamics import average_recruits


def figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    grid = np.linspace(0, 1.1 * data["spawners"].max(), 100)
    layers = [
        js.Layer(
            "line",
            grid,
            np.asarray(average_recruits(fit.estimates, data, grid)),
            label="Average year",
        ),
        js.Layer("points", data["spawners"], data["recruits"], label="Observed"),
    ]
    observed = (data["recruits"], fit.estimates["predicted_recruits"], np.ones(data["year"].size))
    return [
        js.Chart(
            "Stock and recruitment",
            f"Spawners {data['lag']} years before (t)",
            "Recruits (millions)",
            layers,
        ),
        *fit_charts("Recruits", "Recruits (millions)", data["year"], {"": observed}),
    ]
