"""The figure of a projected series."""

import numpy as np

from jaxstock.core.chart import Chart, Layer
from jaxstock.fitting.fit import Fit, axis_label, live


def fan_chart(
    fit: Fit,
    name: str,
    titles: list[str],
    calendar: np.ndarray,
    future: dict[str, np.ndarray],
    past: dict[str, np.ndarray] | None,
    basis: str,
) -> Chart:
    """The series' past and future, a panel a scenario."""
    layers = []
    for at, title in enumerate(titles[:12]):
        x, rows = calendar, {level: values[at] for level, values in future.items()}
        if past is not None and fit.labels[name].dtype.kind == "i":
            before = fit.labels[name] < calendar[0]
            x = np.concatenate([fit.labels[name][before], calendar])
            rows = {level: np.concatenate([past[level][before], rows[level]]) for level in rows}
            layers.append(Layer("vertical", [calendar[0] - 0.5], panel=title))
        for lower, upper in (("q1", "q99"), ("q5", "q95")):
            layers.append(
                Layer("line", x, rows["q50"], lower=rows[lower], upper=rows[upper], panel=title)
            )
    label = axis_label(name, live(fit)[0].units)
    caption = f"Medians, with 90% and 98% probability intervals. Basis: {basis}."
    return Chart(
        f"Projected {name}",
        "Year",
        label,
        layers,
        caption=caption,
        shared_axes=True,
        from_zero=bool(future["q1"].min() >= 0),
    )
