"""Correlations between prey and predator series."""

from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import series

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
