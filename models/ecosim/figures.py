"""Ecosim's figures, and the partition of mortality that they draw."""

from dataclasses import replace

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.common.charts import trend_chart

_MOST_CAUSES = 8


def partition(fit: js.Fit, group: int) -> dict[str, np.ndarray]:
    """A group's yearly mortality by cause."""
    data, predation = fit.data, fit.reported["predation_mortality"][:, group]
    causes = {
        data["groups"][at]: predation[:, at]
        for at in np.argsort(-predation.mean(axis=0))
        if predation[:, at].any()
    }
    return causes | {
        "fishing": data["fishing"][:, group],
        "other": np.full(len(predation), data["other_mortality"][group]),
    }


def _partition_charts(fit: js.Fit) -> list[js.Chart]:
    """For each group that has a series."""
    data, found = fit.data, []
    for group in np.unique(data["source"].argmax(axis=1) % len(data["groups"])):
        causes = partition(fit, group)
        for name in list(causes)[_MOST_CAUSES:-2]:
            causes["minor predators"] = causes.get("minor predators", 0) + causes.pop(name)
        layers = [
            js.Layer("stack", data["year"], rates, label=name) for name, rates in causes.items()
        ]
        found.append(
            js.Chart(
                f"Mortality of {data['groups'][group]}",
                "Year",
                "Mortality (per year)",
                layers,
                from_zero=True,
            )
        )
    return found


def charts(fit: js.Fit) -> list[js.Chart]:
    years, whole = fit.data["year"], fit.layer("biomass", log=True)
    rows = (np.reshape(values, (-1, years.size)) for values in (whole.y, whole.lower, whole.upper))
    layers = [
        js.Layer("line", years, y, lower=lower, upper=upper, panel=name)
        for name, y, lower, upper in zip(fit.data["groups"], *rows, strict=True)
    ]
    return [
        js.Chart(
            "Biomass",
            "Year",
            "Biomass (t per square km)",
            layers,
            from_zero=True,
            caption="Bands are 95% lognormal intervals.",
        ),
        trend_chart(fit, "Primary production", "Ratio to the balance", {"": "production"}),
        *(
            replace(chart, title=chart.title.replace("Index", "Series"))
            for chart in (
                indices.charts(fit, "Value (its own units)") if fit.data["series"] else ()
            )
        ),
        *_partition_charts(fit),
    ]
