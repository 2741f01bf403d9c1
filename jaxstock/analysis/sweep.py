"""Refitting over a grid of settings or fixed parameter values."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, axis_label, live, on_its_device
from jaxstock.io.result import Result

_MOST_COLUMNS = 2_000


@on_its_device
def sweep(
    fit: Fit, grid: Mapping[str, Sequence[Any] | np.ndarray], *, batch: Batch | None = None
) -> Result:
    """Refit at every combination of the grid's values.

    A name is a setting, a number in the data, or a parameter or element, which is then fixed.
    Each fit starts from `fit`, and gets the same verdict as any other.
    """
    problem, warm = live(fit)
    axes = checked_grid(problem, grid)
    jobs = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    keys = common.key_elements(fit)
    elements = problem.elements
    if len(elements) > _MOST_COLUMNS:
        elements = [e for at, e in enumerate(elements) if "[" not in e or at in keys]
    outcomes = run_jobs("sweep", _job, problem, (warm, elements), jobs, batch)
    messages = common.failures(outcomes)
    table: dict[str, Any] = {name: [job[name] for job in jobs] for name in axes}
    table |= {"objective": common.stacked(outcomes, "objective"), "converged": messages == ""}
    for name, column in zip(
        elements, common.stacked(outcomes, "quantities", (len(elements),)).T, strict=True
    ):
        table.setdefault(name, column)
    table["failure"] = messages
    shown = [
        "objective",
        *(problem.elements[at] for at in keys if problem.elements[at] not in axes),
    ]
    charts = [_chart(axes, name, table, problem.units) for name in shown]
    checks = [common.convergence_check(messages, "fits")]
    objectives = table["objective"].reshape([len(values) for values in axes.values()])
    for axis, name in enumerate(axes):
        if len(axes[name]) > 1 and np.all(np.ptp(objectives, axis=axis) < 1e-10):
            checks.append(
                Check("Effect", "warn", f"{name} leaves the objective unchanged. Check its name.")
            )
    return common.result_of(
        fit, "sweep", "Sweep", {"sweep": table}, checks, charts, details={"grid": axes}
    )


def checked_grid(problem: Problem, grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The grid as lists, after trying each name's extreme values."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('A grid needs at least one name with values, as in {"rho": [0.7, 0.8]}.')
    for name, values in grid.items():
        if len({isinstance(value, str) for value in np.array(values, dtype=object).ravel()}) > 1:
            raise InputError(f"The grid for '{name}' mixes numbers and text: {values}.")
    axes = {name: np.atleast_1d(values).tolist() for name, values in grid.items()}
    require_few_enough(math.prod(map(len, axes.values())))
    for name, values in axes.items():
        if not values:
            raise InputError(f"The grid has no values for '{name}'.")
        for value in {min(values), max(values)}:
            changed(problem, {name: value})
        if name in problem.model.settings:
            for value in values:
                replace(problem.inputs, settings={name: value}).resolved_settings()
    _require_separate(
        problem, [n for n in axes if n.partition("[")[0] in problem.layout.parameters]
    )
    return axes


def _require_separate(problem: Problem, names: list[str]) -> None:
    fixed_by: dict[int | None, str] = {}
    for name in names:
        for element in common.select(problem, name):
            other = fixed_by.setdefault(common.coordinate_of(problem, element), name)
            if other != name:
                raise InputError(f"The grid's '{other}' and '{name}' fix one value. Remove one.")


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """The problem with settings replaced and parameters fixed."""
    inputs = problem.inputs
    numbers = {
        k: v
        for k, v in inputs.tables.items()
        if isinstance(v, int | float) and not inputs.model.prepare
    }
    settings = {k: v for k, v in values.items() if k in inputs.resolved_settings()}
    # A float stays a float, or the code would be compiled again.
    data = {
        k: float(v) if isinstance(numbers[k], float) or not float(v).is_integer() else int(v)
        for k, v in values.items()
        if k in numbers and k not in settings
    }
    if settings or data:
        inputs = replace(
            inputs, settings={**inputs.settings, **settings}, tables={**inputs.tables, **data}
        )
        problem = Problem(inputs).sharing_code_with(problem)
    layout = problem.layout
    held, start = np.zeros(layout.size, dtype=bool), layout.start.copy()
    for name in values.keys() - settings.keys() - data.keys():
        if name.partition("[")[0] not in layout.parameters:
            raise unknown(
                "setting or parameter",
                name,
                [*inputs.resolved_settings(), *numbers, *layout.parameters],
            )
        for element in common.select(problem, name):
            at = common.coordinate_of(problem, element)
            if at is None:
                raise InputError(
                    f"'{problem.elements[element]}' follows from the other deviations, so it "
                    "cannot be fixed."
                )
            value = values[name]
            if isinstance(value, str) or not layout.lower[at] <= value <= layout.upper[at]:
                raise InputError(
                    f"{name} = {value} is outside its bounds, {layout.lower[at]:g} to "
                    f"{layout.upper[at]:g}."
                )
            held[at], start[at] = True, value
    return problem.holding(held, start) if held.any() else problem


def _job(
    problem: Problem, warm: driver.Warm, elements: list[str], values: dict[str, Any]
) -> dict[str, Any]:
    other = changed(problem, values)
    _, optimum, failure = driver.refit(other, warm)
    outcome = common.estimates_at(other, optimum)
    # A setting may add or remove quantities, so they are matched by name.
    found = dict(zip(other.elements, outcome["quantities"].tolist(), strict=True))
    return {**outcome, "quantities": [found.get(e, np.nan) for e in elements], "failure": failure}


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
    x = np.array(axes[first], dtype=str if isinstance(axes[first][0], bool) else None)
    layers = []
    for others, column in zip(
        itertools.product(*(axes[k] for k in rest)), values.T[:12], strict=False
    ):
        legend = ", ".join(f"{k} = {v}" for k, v in zip(rest, others, strict=True))
        layers += [Layer("line", x, column, label=legend), Layer("points", x, column, label=legend)]
    return Chart(title, axis_label(first, units), label, layers, caption=caption)
