"""The figures of a simulation test."""

from dataclasses import replace

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.simulation.verdict import LEVEL
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.fitting.fit import Fit, x_axis_label


def simulation_charts(
    fit: Fit,
    problem: Problem,
    names: list[str],
    spread: np.ndarray,
    coverage: np.ndarray,
    title: str,
) -> list[Chart]:
    lower, middle, upper = 100 * spread
    singles = [
        at
        for at, name in enumerate(problem.elements)
        if "[" not in name and np.isfinite(coverage[at])
    ][:30]
    x = np.array([problem.elements[at] for at in singles])
    caption = "Medians, with the 5th to 95th percentiles of the replicates that converged."
    zero = Layer("horizontal", y=[0])
    charts = []
    if singles:
        errors = Layer("points", x, middle[singles], lower=lower[singles], upper=upper[singles])
        charts.append(
            Chart(f"{title}: errors", "", "Relative error (%)", [errors, zero], caption=caption)
        )
        bars = [Layer("bars", x, 100 * coverage[singles]), Layer("horizontal", y=[100 * LEVEL])]
        charts.append(
            Chart(f"{title}: coverage", "", "95% intervals that hold the truth (%)", bars)
        )
    layers = []
    for name in names:
        at = common.select(problem, name)
        if len(at) > 1 and len(at) == fit.labels[name].size:
            layers.append(
                Layer(
                    "line",
                    fit.labels[name],
                    middle[at],
                    lower=lower[at],
                    upper=upper[at],
                    panel=name,
                )
            )
            layers.append(replace(zero, panel=name))
    if layers:
        charts.append(
            Chart(
                f"{title}: errors in series",
                x_axis_label(layers[0].x),
                "Relative error (%)",
                layers,
                caption=caption,
            )
        )
    return charts
