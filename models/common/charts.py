"""Charts that the bundled models share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js


def fit_charts(
    title: str,
    unit: str,
    years: np.ndarray | Mapping[str, np.ndarray],
    series: Mapping[str, tuple[Any, ...]],
    errors: Mapping[str, np.ndarray] | None = None,
) -> list[js.Chart]:
    """Fits and residuals, a panel a series. Each series is (observed, predicted, seen).

    `years` are shared, or by series. `errors` holds the standard errors of a series' logs.
    """
    fits, residuals = [], []
    for name, (observed, predicted, seen) in series.items():
        at, x = seen > 0, years[name] if isinstance(years, Mapping) else years
        if not at.any():
            continue
        bars: dict[str, Any] = {}
        if errors and name in errors:
            reach = np.exp(1.96 * np.minimum(np.nan_to_num(errors[name][at]), 100))
            # One vague point must not flatten the whole panel.
            upper = np.minimum(observed[at] * reach, 2 * observed[at].max())
            bars = {"lower": observed[at] / reach, "upper": upper}
        fits.append(js.Layer("line", x, predicted, label="Fitted", panel=name))
        fits.append(js.Layer("points", x[at], observed[at], label="Observed", panel=name, **bars))
        misfit = np.log(observed[at] / predicted[at])
        residuals.append(js.Layer("bars", x[at], misfit, panel=name))
        residuals.append(js.Layer("horizontal", y=[0], panel=name))
    if not fits:
        return []
    caption = "Bars are 95% intervals, cut off at twice the highest point." if errors else ""
    return [
        js.Chart(title, "Year", unit, fits, from_zero=True, caption=caption),
        js.Chart(f"{title}: residuals", "Year", "log(observed / fitted)", residuals),
    ]


def trend_chart(fit: js.Fit, title: str, y_label: str, names: Mapping[str, str]) -> js.Chart:
    """Positive yearly quantities, given as {label: name}, with their intervals."""
    layers = [fit.layer(name, log=True, label=label) for label, name in names.items()]
    caption = "Bands are 95% lognormal intervals."
    return js.Chart(title, "Year", y_label, layers, from_zero=True, caption=caption)
