"""The VPA's charts."""

import numpy as np

import jaxstock as js
from jaxstock.models.common import charts, indices


def figures(fit: js.Fit) -> list[js.Chart]:
    return [
        charts.trend_chart(
            fit, "Stock size", "Numbers (millions)", {"All ages": "numbers", "Recruits": "recruits"}
        ),
        charts.trend_chart(
            fit, "Fishing mortality", "Fully vulnerable F (per year)", {"": "fishing_mortality"}
        ),
        *indices.charts(fit),
        *_recruitment(fit),
        *_catchability(fit),
    ]


def _recruitment(fit: js.Fit) -> list[js.Chart]:
    if not fit.data["has_fecundity"]:
        return []
    eggs, recruits = fit.estimates["eggs"][:-1], fit.estimates["recruits"][1:]
    return [
        js.Chart(
            "Stock and recruitment",
            "Eggs (millions)",
            "Recruits a year later (millions)",
            [js.Layer("points", eggs, recruits)],
            from_zero=True,
        ),
        js.Chart(
            "Juvenile survival",
            "Year",
            "Recruits per egg",
            [js.Layer("line", fit.data["year"][:-1], recruits / eggs)],
            log_y=True,
        ),
    ]


def _catchability(fit: js.Fit) -> list[js.Chart]:
    seen = fit.data["effort_seen"] > 0
    if not seen.any():
        return []
    numbers = fit.estimates["numbers"][seen]
    grid = np.linspace(numbers.min(), numbers.max(), 100)
    layers = [
        js.Layer("points", numbers, fit.reported["commercial_q"][seen], label="F / effort"),
        js.Layer("line", grid, fit.reported["commercial_q_alpha"] / grid, label="alpha / N"),
    ]
    title, y_label = "Commercial catchability", "q (per unit of effort)"
    return [js.Chart(title, "Numbers (millions)", y_label, layers, from_zero=True)]
