"""The state-space age model's charts."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.models.common.charts import fit_charts, trend_chart
from jaxstock.models.state_space_age.dynamics import columns_of, fleets, log_recruits, rows_of


def figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    averaged = data["age"][data["averaged"] > 0]
    biomass = {"Spawning": "spawning_biomass", "Total": "total_biomass"}
    return [
        trend_chart(fit, "Biomass", "Biomass (numbers × weight)", biomass),
        trend_chart(
            fit,
            "Mean fishing mortality",
            f"F at ages {averaged[0]} to {averaged[-1]} (per year)",
            {"": "mean_fishing_mortality"},
        ),
        trend_chart(fit, "Recruitment", f"Numbers at age {data['age'][0]}", {"": "recruits"}),
        _catch(fit),
        _fishing_at_age(fit),
        _stock_and_recruits(fit),
        *(_fleet(fit, at, name) for at, name in enumerate(fleets(data))),
    ]


def _catch(fit: js.Fit) -> js.Chart:
    catch, names = fit.data["catch"], {"Fitted": "fitted_catch"}
    if "discards" in fit.estimates:
        names["Of which landed"] = "landings"
    chart = trend_chart(fit, "Catch", "Catch (numbers × weight)", names)
    weight = fit.data["catch_weight"][rows_of(catch), columns_of(catch)]
    totals = np.nansum(catch["observed"] * weight, axis=1)
    seen = js.Layer("points", catch["year"][totals > 0], totals[totals > 0], label="Reported")
    return replace(chart, layers=[*chart.layers, seen])


def _fishing_at_age(fit: js.Fit) -> js.Chart:
    states = zip(fit.data["labels"]["log_f"], np.exp(fit.estimates["log_f"]).T, strict=True)
    layers = [js.Layer("line", fit.data["year"], own, label=f"Age {ages}") for ages, own in states]
    return js.Chart("Fishing mortality at age", "Year", "F (per year)", layers, from_zero=True)


def _stock_and_recruits(fit: js.Fit) -> js.Chart:
    lag, recruits = fit.data["recruitment_lag"], fit.estimates["recruits"]
    spawners = fit.estimates["spawning_biomass"]
    layers = [js.Layer("points", spawners[: max(spawners.size - lag, 0)], recruits[lag:])]
    if fit.data["recruitment"] != "random-walk":
        grid = np.linspace(1e-3, 1.1, 100) * spawners.max()
        curve = np.exp(log_recruits(fit.estimates, fit.data, jnp.asarray(grid)))
        layers.append(js.Layer("line", grid, curve))
    return js.Chart("Stock and recruitment", "Spawning biomass", "Recruits", layers, from_zero=True)


def _fleet(fit: js.Fit, at: int, name: str) -> js.Chart:
    fleet, fitted = fleets(fit.data)[name], fit.reported[f"fitted_fleet_{at}"]
    panels = {
        f"Age {age}" if age >= 0 else fleet["measures"]: (observed, own, ~np.isnan(observed))
        for age, observed, own in zip(fleet["age"], fleet["observed"].T, fitted.T, strict=True)
    }
    # The plain residuals of a state-space model mislead, so only the fits are drawn.
    chart = fit_charts(f"Fit to {name}", "Index" if at else "Numbers", fleet["year"], panels)[0]
    return replace(chart, log_y=True, from_zero=False)
