"""The length model's figures."""

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import fit_charts, index_charts, trend_chart


def figures(fit: js.Fit) -> list[js.Chart]:
    data, reported = fit.data, fit.reported
    years = data["year"]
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
        js.Chart("Catch", "Year", "Catch (t)", [js.Layer("bars", years, data["catch"])]),
        *index_charts(fit),
        *fit_charts("Fishing-rate index", "Area-swept rate (per year)", years, {"": rate}),
        *_length_charts(fit),
        *_schedule_charts(fit),
    ]


def _length_charts(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    seen = data["sample_seen"] > 0
    years, lengths = data["year"][seen], (data["edges"][1:] + data["edges"][:-1]) / 2
    observed, fitted = data["proportions"][seen], fit.reported["fitted_proportions"][seen]
    layers = []
    for year, bars, line in zip(years[-60:], observed[-60:], fitted[-60:], strict=True):
        layers.append(js.Layer("bars", lengths, 100 * bars, label="Observed", panel=str(year)))
        layers.append(js.Layer("line", lengths, 100 * line, label="Fitted", panel=str(year)))
    size = np.minimum(data["sample_size"][seen], data["max_sample_size"])[:, None]
    residuals = (observed - fitted) * np.sqrt(size / (fitted * (1 - fitted) + 0.1 / lengths.size))
    bubbles = js.Layer(
        "bubbles", np.repeat(years, lengths.size), np.tile(lengths, years.size), z=residuals.ravel()
    )
    return [
        js.Chart(
            "Length frequencies",
            "Carapace length (mm)",
            "Share of sample (%)",
            layers,
            shared_axes=True,
        ),
        js.Chart(
            "Length residuals",
            "Year",
            "Carapace length (mm)",
            [bubbles],
            z_label="Standardised residual",
            caption="Positive where more shrimp were seen than fitted.",
        ),
    ]


def _schedule_charts(fit: js.Fit) -> list[js.Chart]:
    p, data = fit.estimates, fit.data
    ages = np.linspace(1, data["ages"] + 1, 50)
    fraction = (1 - p["rho"] ** (ages - 1)) / (1 - p["rho"] ** (data["ages"] - 1))
    mean = p["length_first"] + (p["length_last"] - p["length_first"]) * fraction
    spread = 1.96 * p["length_sd"] * np.exp(p["length_sd_slope"] * (2 * fraction - 1))
    lengths = np.linspace(data["edges"][0], data["edges"][-1], 100)
    curves = [
        js.Layer("line", lengths, 1 / (1 + np.exp(-slope * (lengths - midpoint))), label=label)
        for label, slope, midpoint in (
            ("Selected (fitted)", p["selectivity_slope"], p["selectivity_50"]),
            ("Female (assumed)", data["female_slope"], data["female_50"]),
        )
    ]
    return [
        js.Chart(
            "Growth",
            "Age (years)",
            "Carapace length (mm)",
            [js.Layer("line", ages, mean, lower=mean - spread, upper=mean + spread)],
            caption="The band holds 95% of individual lengths.",
        ),
        js.Chart("Selectivity", "Carapace length (mm)", "Proportion", curves, from_zero=True),
    ]
