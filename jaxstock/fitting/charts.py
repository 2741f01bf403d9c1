"""A fit's figures."""

import warnings

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart
from jaxstock.fitting.fit import Fit, axis_label, on_its_device, x_axis_label


@on_its_device
def fit_charts(fit: Fit, problem: Problem) -> list[Chart]:
    """The model's own figures, or else each of its series. Then the fit to its marked data."""
    return [*_own_charts(fit, problem), *_marked_charts(fit, problem)]


def _own_charts(fit: Fit, problem: Problem) -> list[Chart]:
    if problem.model.figures:
        try:
            return list(problem.model.figures(fit))
        except Exception as error:  # A fault in a figure must not cost the user the fit.
            warnings.warn(f"The model's figures failed: {error!r}", stacklevel=2)
    return _series_charts(fit, problem)


def _marked_charts(fit: Fit, problem: Problem) -> list[Chart]:
    if not problem.compiled.marked:
        return []
    from jaxstock.marks.charts import observed_charts

    try:
        return observed_charts(problem, fit._warm.position)
    except Exception as error:  # Nor must marks that cannot be read.
        warnings.warn(f"The fit to the data cannot be drawn: {error}", stacklevel=2)
        return []


def _series_charts(fit: Fit, problem: Problem) -> list[Chart]:
    return [
        Chart(
            name,
            x_axis_label(fit.labels[name]),
            axis_label(name, problem.units),
            [fit.layer(name)],
            caption="Estimates with 95% intervals.",
        )
        for name, value in fit.estimates.items()
        if np.ndim(value) == 1 and np.size(value) > 1
    ]
