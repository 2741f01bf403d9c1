"""The length model's figures."""

from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.common.charts import fit_charts, trend_chart
from jaxstock.models.length import likelihood, samples
from jaxstock.models.length.dynamics import Values
from jaxstock.models.length.species import length_label


def figures(fit: js.Fit) -> list[js.Chart]:
    data, reported = fit.data, fit.reported
    rate = (data["rate"], reported["fitted_rate"], data["rate_seen"])
    biomasses = {
        "Total": "total_biomass",
        "Vulnerable": "vulnerable_biomass",
        "Spawning": "spawning_biomass",
    }
    mortalities = {"Fishing (F)": "fishing_mortality", "Natural (M)": "natural_mortality"}
    return [
        trend_chart(fit, "Biomass", "Biomass (t)", biomasses),
        trend_chart(fit, "Recruitment", "Age-1 recruits (millions)", {"": "recruits"}),
        trend_chart(fit, "Mortality", "Mortality (per year)", mortalities),
        _catch_chart(data),
        *indices.charts(fit),
        *fit_charts("Fishing-rate index", "Area-swept rate (per year)", data["year"], {"": rate}),
        *(chart for row in range(len(data["length_series"])) for chart in _length_charts(fit, row)),
        _growth_chart(fit),
        _selectivity_chart(fit),
        *_recruitment_charts(fit),
    ]


def _catch_chart(data: Values) -> js.Chart:
    layers = [js.Layer("bars", data["year"], data["catch"])]
    if "fleet_share" in data:
        fleets = zip(data["fleets"], data["fleet_share"].T * data["catch"], strict=True)
        layers = [js.Layer("bars", data["year"], catch, panel=name) for name, catch in fleets]
    return js.Chart("Catch", "Year", "Catch (t)", layers)


def _length_charts(fit: js.Fit, row: int) -> list[js.Chart]:
    data, names = fit.data, fit.data["length_series"]
    at: Any = row if len(names) > 1 else ...
    seen, whose = data["sample_seen"][at] > 0, f": {names[row]}" * (len(names) > 1)
    years, lengths = data["sample_year"][seen], samples.midpoints(data)
    observed, fitted = data["proportions"][at][seen], fit.reported["fitted_proportions"][at][seen]
    layers = []
    for year, bars, line in zip(years[-60:], observed[-60:], fitted[-60:], strict=True):
        layers.append(js.Layer("bars", lengths, 100 * bars, label="Observed", panel=str(year)))
        layers.append(js.Layer("line", lengths, 100 * line, label="Fitted", panel=str(year)))
    size = likelihood.sample_sizes(data, np)[at][seen, None]
    if "log_dirichlet_theta" in fit.estimates:
        theta = np.exp(fit.estimates["log_dirichlet_theta"][row])
        size = (1 + theta * size) / (1 + theta)
    residuals = (observed - fitted) * np.sqrt(size / (fitted * (1 - fitted) + 0.1 / lengths.size))
    bubbles = js.Layer(
        "bubbles", np.repeat(years, lengths.size), np.tile(lengths, years.size), z=residuals.ravel()
    )
    return [
        js.Chart(
            f"Length frequencies{whose}",
            length_label(data),
            "Share of sample (%)",
            layers,
            shared_axes=True,
        ),
        js.Chart(
            f"Length residuals{whose}",
            "Year",
            length_label(data),
            [bubbles],
            z_label="Standardised residual",
            caption="Positive where more were seen than fitted.",
        ),
    ]


def _growth_chart(fit: js.Fit) -> js.Chart:
    # NumPy, here and for selectivity: outside compiled code, JAX compiles each operation.
    p, data = fit.estimates, fit.data
    ages = np.linspace(1, data["ages"] + 1, 50)
    fraction = (1 - p["rho"] ** (ages - 1)) / (1 - p["rho"] ** (data["ages"] - 1))
    mean = p["length_first"] + (p["length_last"] - p["length_first"]) * fraction
    spread = 1.96 * p["length_sd"] * np.exp(p["length_sd_slope"] * (2 * fraction - 1))
    return js.Chart(
        "Growth",
        "Age (years)",
        length_label(data),
        [js.Layer("line", ages, mean, lower=mean - spread, upper=mean + spread)],
        caption="The band holds 95% of individual lengths.",
    )


def _selectivity_chart(fit: js.Fit) -> js.Chart:
    p, data = fit.estimates, fit.data
    lengths = np.linspace(data["edges"][0], data["edges"][-1], 100)
    falls = dict(zip(data.get("domes", ()), np.ravel(p.get("selectivity_fall", [])), strict=True))

    def curve(label: str, midpoint: float, slope: float, fall: float | None) -> js.Layer:
        share = (1 + np.tanh(slope * (lengths - midpoint) / 2)) / 2
        if fall:
            rise = 4 * np.log(2) / slope
            past = lengths - midpoint - rise
            share = 0.5 ** ((past / np.where(past < 0, rise, fall)) ** 2)
        return js.Layer("line", lengths, share, label=label)

    names = data["curves"]
    fitted = zip(
        names, np.ravel(p["selectivity_50"]), np.ravel(p["selectivity_slope"]), strict=True
    )
    curves = [
        curve(name if len(names) > 1 else "Selected (fitted)", midpoint, slope, falls.get(name))
        for name, midpoint, slope in fitted
    ]
    curves.append(curve("Female (assumed)", data["female_50"], data["female_slope"], None))
    return js.Chart("Selectivity", length_label(data), "Proportion", curves, from_zero=True)


def _recruitment_charts(fit: js.Fit) -> list[js.Chart]:
    """With a curve, each year's recruits against the spawners of the year before."""
    p = fit.estimates
    if "steepness" not in p:
        return []
    spawners = p["spawning_biomass"][:-1]
    years = slice(p["recruits"].size - spawners.size, None)
    strength = np.exp(p["recruitment_dev"]) / np.exp(p["recruitment_dev"]).mean()
    order, expected = np.argsort(spawners), (p["recruits"] / strength)[years]
    layers = [
        js.Layer("line", spawners[order], expected[order], label="Mean"),
        js.Layer("points", spawners, p["recruits"][years], label="Estimated"),
    ]
    axes = ("Spawning biomass (t)", "Age-1 recruits (millions)")
    return [js.Chart("Stock and recruitment", *axes, layers, from_zero=True)]
