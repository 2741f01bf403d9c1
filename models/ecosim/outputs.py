"""Ecosim's figures, its mortality partition, and the comparison of model structures."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import series

_MOST_CAUSES = 8


def _partition(fit: js.Fit, group: int) -> dict[str, np.ndarray]:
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
    data, charts = fit.data, []
    for group in np.unique(data["source"].argmax(axis=1) % len(data["groups"])):
        causes = _partition(fit, group)
        for name in list(causes)[_MOST_CAUSES:-2]:
            causes["minor predators"] = causes.get("minor predators", 0) + causes.pop(name)
        layers = [
            js.Layer("stack", data["year"], rates, label=name) for name, rates in causes.items()
        ]
        charts.append(
            js.Chart(
                f"Mortality of {data['groups'][group]}",
                "Year",
                "Mortality (per year)",
                layers,
                from_zero=True,
            )
        )
    return charts


def figures(fit: js.Fit) -> list[js.Chart]:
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
        series.trend_chart(fit, "Primary production", "Ratio to the balance", {"": "production"}),
        *(
            replace(chart, title=chart.title.replace("Index", "Series"))
            for chart in series.index_charts(fit, "Value (its own units)")
        ),
        *_partition_charts(fit),
    ]


def compare_structures(
    model: Any,
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> tuple[js.Fit, js.Result]:
    """The full fit, and its sums of squares beside those of three simpler models (Table 5.3).

    The arguments are those of js.fit. The result also has every group's mortality by cause.
    """
    settings, parameters = dict(settings or {}), dict(parameters or {})
    full = js.fit(model, data, settings=settings, parameters=parameters, device=device)
    if full.details["model"] != "ecosim" or not full.data["series"]:
        raise js.InputError("This needs a run of the ecosim model with a series table.")
    constant = {**parameters, "log_production": {"start": 0.0, "fixed": True}}
    fits = {
        "no_trophic_interactions": js.fit(
            model,
            data,
            settings={**settings, "trophic_interactions": False},
            parameters={**constant, "flow_control": {"fixed": True}},
            device=device,
        ),
        "constant_production": js.fit(
            model, data, settings=settings, parameters=constant, device=device
        ),
        "variable_production": full,
    }
    logs, seen = np.log(full.data["index"]), full.data["index_seen"]
    centred = logs - (logs * seen).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    squares = {
        "no_model": (seen * centred**2).sum(axis=1),
        **{name: fit.reported["sum_of_squares"] for name, fit in fits.items()},
    }
    names = np.array([*full.data["series"], "Total"])
    table = {name: np.append(values, values.sum()) for name, values in squares.items()}
    layers = [
        js.Layer("bars", names[:-1], values, label=name.replace("_", " "))
        for name, values in squares.items()
    ]
    chart = js.Chart("Four structures", "Series", "Sum of squared log residuals", layers)
    years = full.data["year"]
    causes = [
        (name, cause, rates)
        for at, name in enumerate(full.data["groups"])
        for cause, rates in _partition(full, at).items()
        if rates.any()
    ]
    tables = {
        "structures": {
            "series": names,
            **table,
            "reduction": 1 - table["variable_production"] / table["constant_production"],
        },
        "mortality_partition": {
            "group": np.repeat([cause[0] for cause in causes], years.size),
            "cause": np.repeat([cause[1] for cause in causes], years.size),
            "year": np.tile(years, len(causes)),
            "rate": np.concatenate([cause[2] for cause in causes]),
        },
    }
    checks = [
        js.Check(name, "pass", "converged")
        if fit.converged
        else js.Check(name, "fail", "did not converge.")
        for name, fit in fits.items()
    ]
    return full, js.Result(
        "structures",
        f"Model structures: {full.title}",
        tables,
        checks=checks,
        charts=[chart],
        details={"fit": full.details["identity"]},
    )
