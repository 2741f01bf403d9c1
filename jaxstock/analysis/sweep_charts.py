"""The figures of a sweep."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.core.chart import Chart, Layer
from jaxstock.fitting.fit import axis_label

# Begins the name of each column that holds a component of the objective.
PART = "objective."
_MOST_PANELS = 12
_LEAST_CHANGE = 1e-3


def sweep_charts(
    axes: dict[str, list[Any]],
    is_grid: bool,
    names: list[str],
    table: dict[str, Any],
    units: Mapping[str, str],
) -> list[Chart]:
    """Each named column, and then the objective by component."""
    if not is_grid:
        return [_by_row(list(axes), name, table, units) for name in names]
    return [*(_chart(axes, name, table, units) for name in names), *_components(axes, table, units)]


def _by_row(
    settings: list[str], name: str, table: dict[str, Any], units: Mapping[str, str]
) -> Chart:
    values = np.where(table["converged"], table[name], np.nan)
    layers = [
        Layer("points", _axis(table[k]), values, panel=axis_label(k, units)) for k in settings
    ]
    caption = "Each point is a row of the table. Fits that did not converge are left blank."
    return Chart(
        f"{name} over the sweep", "Value", axis_label(name, units), layers, caption=caption
    )


def _components(
    axes: dict[str, list[Any]], table: dict[str, Any], units: Mapping[str, str]
) -> list[Chart]:
    """Along the first name, with a panel for each combination of the others."""
    first, *rest = axes
    parts = {name.removeprefix(PART): table[name] for name in table if name.startswith(PART)}
    if len(parts) < 2 or len(axes[first]) < 2:
        return []
    x, layers = _axis(axes[first]), []
    combinations = itertools.product(*(axes[name] for name in rest))
    for column, others in enumerate(itertools.islice(combinations, _MOST_PANELS)):
        panel = ", ".join(f"{name} = {value}" for name, value in zip(rest, others, strict=True))
        for name, values in {"Total": table["objective"], **parts}.items():
            y = np.where(table["converged"], values, np.nan).reshape(x.size, -1)[:, column]
            if np.isfinite(y).any() and np.nanmax(y) - np.nanmin(y) > _LEAST_CHANGE:
                layers.append(Layer("line", x, y - np.nanmin(y), label=name, panel=panel))
    chart = Chart(
        "Components over the sweep",
        axis_label(first, units),
        "Negative log-likelihood above its least",
        layers,
        caption="Components whose lowest points lie far apart are in conflict.",
    )
    return [chart] if layers else []


def _axis(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=str if isinstance(values[0], bool) else None)


def _chart(
    axes: dict[str, list[Any]], name: str, table: dict[str, Any], units: Mapping[str, str]
) -> Chart:
    first, *rest = axes
    label = axis_label(name, units)
    values = np.where(table["converged"], table[name], np.nan).reshape(len(axes[first]), -1)
    title, caption = f"{name} over the sweep", "Fits that did not converge are left blank."
    numeric = all(not isinstance(axis[0], str | bool) and len(axis) > 1 for axis in axes.values())
    if len(rest) == 1 and numeric:
        rows, columns = np.argsort(axes[rest[0]]), np.argsort(axes[first])
        layer = Layer(
            "heatmap",
            np.sort(axes[first]),
            np.sort(axes[rest[0]]),
            z=values.T[np.ix_(rows, columns)],
        )
        return Chart(
            title,
            axis_label(first, units),
            axis_label(rest[0], units),
            [layer],
            z_label=label,
            caption=caption,
        )
    x = _axis(axes[first])
    layers = []
    for others, column in zip(
        itertools.product(*(axes[k] for k in rest)), values.T[:12], strict=False
    ):
        legend = ", ".join(f"{k} = {v}" for k, v in zip(rest, others, strict=True))
        layers += [Layer("line", x, column, label=legend), Layer("points", x, column, label=legend)]
    return Chart(title, axis_label(first, units), label, layers, caption=caption)
