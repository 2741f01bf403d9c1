"""Observed against fitted, for everything that a model marks."""

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.marks.reading import Reader
from jaxstock.marks.series import Series, series_of

_MOST_PANELS = 30
# More points than this are thinned evenly, to keep the report small.
_MOST_POINTS = 5_000


def observed_charts(problem: Problem, position: np.ndarray) -> list[Chart]:
    if not any(key.observed for key in problem.compiled.marked):
        return []
    reader, charts = Reader(problem), []
    for name, series in series_of(reader.about, reader.at(position)).items():
        seen = ~np.isnan(series.observed)
        if not np.isfinite(series.fitted[seen]).any():
            continue
        unit = problem.units.get(name)
        label = f"{name} ({unit})" if unit else name
        cells = np.unique([series.time[seen], series.group[seen]], axis=1).shape[1]
        if series.is_composition:
            charts += _composition_charts(name, series, seen)
        elif cells == seen.sum() <= _MOST_POINTS and np.unique(series.group).size <= _MOST_PANELS:
            charts.append(_through_time(name, label, series))
        else:
            charts.append(_against_each_other(name, label, series, seen))
    return charts


def _pair(x: np.ndarray, observed: np.ndarray, fitted: np.ndarray, panel: str) -> list[Layer]:
    seen = ~np.isnan(observed)
    return [
        Layer("line", x, fitted, label="Fitted", panel=panel),
        Layer("points", x[seen], observed[seen], label="Observed", panel=panel),
    ]


def _through_time(name: str, label: str, series: Series) -> Chart:
    groups, layers = np.unique(series.group[~np.isnan(series.observed)]), []
    for group in groups:
        own, panel = series.group == group, f"Group {group:g}" if groups.size > 1 else ""
        layers += _pair(series.time[own], series.observed[own], series.fitted[own], panel)
    return Chart(
        f"Fit to {name}",
        "Year" if series.is_dated else "Row",
        label,
        layers,
        caption="A long run of points on one side of the line is something that the model misses.",
        from_zero=series.in_logs,
    )


def _against_each_other(name: str, label: str, series: Series, seen: np.ndarray) -> Chart:
    every = slice(None, None, -(-int(seen.sum()) // _MOST_POINTS))
    fitted, observed = series.fitted[seen][every], series.observed[seen][every]
    ends = np.array([fitted.min(), fitted.max()])
    return Chart(
        f"Fit to {name}",
        f"Fitted {label}",
        f"Observed {label}",
        [Layer("points", fitted, observed, label="Observed"), Layer("line", ends, ends)],
        caption="The points should scatter evenly about the line, on which the two are equal.",
        log_x=series.in_logs,
        log_y=series.in_logs,
    )


def _composition_charts(name: str, series: Series, seen: np.ndarray) -> list[Chart]:
    def averaged(chosen: np.ndarray, panel: str) -> list[Layer]:
        bins, number = np.unique(series.group[chosen], return_inverse=True)
        observed, fitted = (
            np.bincount(number, shares[chosen]) / np.bincount(number)
            for shares in (series.observed, series.fitted)
        )
        return _pair(bins, observed, fitted, panel)

    times = np.unique(series.time[seen])
    shown = times[-_MOST_PANELS:]
    panels = [layer for t in shown for layer in averaged(seen & (series.time == t), f"{t:g}")]
    which = "Each sample" if shown.size == times.size else f"The last {shown.size} samples"
    axes = "Bin", "Proportion"
    return [
        Chart(
            f"Fit to {name}",
            *axes,
            averaged(seen, ""),
            caption="The mean over all samples. A misfit here suggests the wrong selectivity.",
            from_zero=True,
        ),
        Chart(
            f"Fit to {name}, by sample",
            *axes,
            panels,
            caption=f"{which}, with the fitted proportions.",
            from_zero=True,
            shared_axes=True,
        ),
    ]
