"""The small analyses of Martell (2002), chapter 4. See docs/models/stock-recruitment.md."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.fisheries.selectivity import logistic
from jaxstock.models.common import series

__all__ = ["model", "predator_correlations"]

Values = Mapping[str, Any]
_YEARLY = js.Table({"year": series.YEAR}, key=("year",), others=js.Column(missing="keep"))


def predator_correlations(prey: Any, predators: Any) -> js.Result:
    """Correlate each prey series with each predator series, like the thesis's Table 4.4.

    Each is a table with a year column. `prey` may be a length-model fit, which gives its biomass,
    natural mortality and recruits. The F test takes years to be independent.
    """
    from scipy import stats

    title = "Predator correlations"
    if isinstance(prey, js.Fit):
        names = [
            n
            for n in ("total_biomass", "natural_mortality", "recruits")
            if np.ndim(prey.estimates.get(n, 0))
        ]
        if len(names) < 3:
            raise js.InputError(
                f"'{prey.title}' is not a fit of the length model. Pass a table instead."
            )
        title += f": {prey.title}"
        prey = {"year": prey.labels["recruits"], **{name: prey.estimates[name] for name in names}}
    left, right = (
        js.read_table(prey, _YEARLY, name="prey"),
        js.read_table(predators, _YEARLY, name="predators"),
    )
    _, at_left, at_right = np.intersect1d(left["year"], right["year"], return_indices=True)
    rows, layers = [], []
    for name in (column for column in left if column != "year"):
        for predator in (column for column in right if column != "year"):
            y, x = left[name][at_left], right[predator][at_right]
            y, x = y[~np.isnan(x + y)], x[~np.isnan(x + y)]
            r = statistic = p_value = np.nan
            if x.size > 2 and np.ptp(x) and np.ptp(y):
                r = np.corrcoef(x, y)[0, 1]
                statistic = r**2 * (x.size - 2) / max(1 - r**2, 1e-300)
                p_value = stats.f.sf(statistic, 1, x.size - 2)
            rows.append((name, predator, r, x.size, statistic, p_value))
            layers.append(js.Layer("points", x, y, panel=f"{name} on {predator}"))
    if not rows or at_left.size < 3:
        raise js.InputError(
            "The two tables need a series each, and at least three years in common."
        )
    table = dict(
        zip(
            ("prey", "predator", "r", "years", "f_statistic", "p_value"),
            zip(*rows, strict=True),
            strict=True,
        )
    )
    chart = js.Chart(
        "Prey and predators", "Predator (its own units)", "Prey (its own units)", layers
    )
    return js.Result(
        "predator_correlations", title, {"predator_correlations": table}, charts=[chart]
    )


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["hake"]
    seen = ~np.isnan(rows["share"])
    if seen.sum() < 4 or not np.ptp(rows["sea_level"][seen]):
        raise js.InputError(
            f"{rows.source} needs a share in at least four years with differing sea levels."
        )
    return {
        **rows,
        "share": np.nan_to_num(rows["share"]),
        "share_seen": seen.astype(float),
        "biomass": np.nan_to_num(rows["biomass"]),
    }


def _parameters(data: Values) -> dict[str, js.Parameter]:
    spread = data["sea_level"].std()
    return {
        "slope": js.Parameter(0.5 / spread),
        "sea_level_50": js.Parameter(data["sea_level"].mean() + spread),
        "sigma": js.Parameter(0.1, 0.001, 1),
    }


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    share = logistic(data["sea_level"], p["sea_level_50"], p["slope"])
    value = jnp.sum(data["share_seen"] * normal(data["share"], share, p["sigma"]))
    return js.Objective(
        {"share": value}, {"fitted_share": share, "biomass_in_zone": share * data["biomass"]}
    )


def _figures(fit: js.Fit) -> list[js.Chart]:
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
        charts.append(
            series.trend_chart(fit, "Hake in the zone", "Biomass (kt)", {"": "biomass_in_zone"})
        )
    return charts


model = js.Model(
    _objective,
    _parameters,
    name="hake-share",
    tables={
        "hake": js.Table(
            {
                "year": series.YEAR,
                "sea_level": js.Column(),
                "share": js.Column(minimum=0, maximum=1, missing="keep"),
                "biomass": js.Column(default=np.nan, minimum=0),
            },
            key=("year",),
        )
    },
    prepare=_prepare,
    labels=lambda data: dict.fromkeys(("fitted_share", "biomass_in_zone"), data["year"]),
    units={"sea_level_50": "cm", "slope": "per cm", "biomass_in_zone": "kt"},
    key_quantities=("slope", "sea_level_50", "fitted_share"),
    figures=_figures,
    simulate=lambda values, data, rng: {
        "share": rng.normal(values["fitted_share"], values["sigma"])
    },
    peel=lambda data, last_year: series.masked(data, last_year, "share_seen"),
)
