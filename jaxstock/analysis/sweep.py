"""Refitting over a grid, or a table, of settings or fixed parameter values."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.sweep_charts import PART, sweep_charts
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.io.result import Result

_MOST_COLUMNS = 2_000
_UNCHANGED = 1e-10


@on_its_device
def sweep(fit: Fit, grid: Any, *, batch: Batch | None = None) -> Result:
    """Refit at every combination of some values, or at each row of a table.

    - `fit` is where each refit starts. Each gets the same verdict as any other fit.
    - `grid` is a dict of lists, as in {"M": [0.2, 0.3], "h": [0.7, 0.8]}, for every combination.
      A list of dicts or a pandas frame gives one fit a row. A name is a setting, a number in the
      data, or a parameter or element, which is then fixed.
    - `batch` says where the fits run.

    The table has each fit's estimates, and its objective by component as `objective.NAME`.
    """
    problem, warm = live(fit)
    is_grid = not (isinstance(grid, list | tuple) or hasattr(grid, "columns"))
    axes = checked_grid(problem, grid) if is_grid else _checked_rows(problem, grid)
    rows = itertools.product(*axes.values()) if is_grid else zip(*axes.values(), strict=True)
    jobs = [dict(zip(axes, values, strict=True)) for values in rows]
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
    for name in dict.fromkeys(k for outcome in outcomes for k in outcome if k.startswith(PART)):
        table[name] = common.stacked(outcomes, name)
    shown = [
        "objective",
        *(problem.elements[at] for at in keys if problem.elements[at] not in axes),
    ]
    charts = sweep_charts(axes, is_grid, shown, table, problem.units)
    checks = [common.convergence_check(messages, "fits"), *_effect_checks(jobs, table["objective"])]
    details = {"grid" if is_grid else "rows": axes}
    return common.result_of(
        fit, "sweep", "Sweep", {"sweep": table}, checks, charts, details=details
    )


def _effect_checks(jobs: list[dict[str, Any]], objectives: np.ndarray) -> list[Check]:
    """Each name is judged among the fits that differ in nothing else."""
    checks = []
    for name in jobs[0]:
        alike: dict[tuple[Any, ...], dict[Any, float]] = {}
        for job, objective in zip(jobs, objectives, strict=True):
            others = tuple(value for key, value in job.items() if key != name)
            alike.setdefault(others, {})[job[name]] = objective
        ranges = [np.ptp(list(group.values())) for group in alike.values() if len(group) > 1]
        if ranges and np.all(np.less(ranges, _UNCHANGED)):
            message = f"{name} leaves the objective unchanged. Check its name."
            checks.append(Check("Effect", "warn", message))
    return checks


def _checked_rows(problem: Problem, rows: Any) -> dict[str, list[Any]]:
    """A table of settings, as columns."""
    rows = rows.to_dict("records") if hasattr(rows, "columns") else rows
    if not rows or not all(isinstance(row, Mapping) and row for row in rows):
        raise InputError('A table of settings is a list of dicts, as in [{"M": 0.2, "h": 0.7}].')
    require_few_enough(len(rows))
    names = list(dict.fromkeys(name for row in rows for name in row))
    for number, row in enumerate(rows, 1):
        for name in names:
            if row.get(name) is None or np.ndim(row[name]) or row[name] != row[name]:
                raise InputError(f"Row {number} of the settings needs one value for '{name}'.")
    return _checked_values(problem, _as_lists({k: [row[k] for row in rows] for k in names}))


def checked_grid(problem: Problem, grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The grid as lists, after trying each name's extreme values."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('A grid needs at least one name with values, as in {"rho": [0.7, 0.8]}.')
    axes = _as_lists(grid)
    require_few_enough(math.prod(map(len, axes.values())))
    return _checked_values(problem, axes)


def _as_lists(grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    for name, values in grid.items():
        if len({isinstance(value, str) for value in np.array(values, dtype=object).ravel()}) > 1:
            raise InputError(f"The grid for '{name}' mixes numbers and text: {values}.")
    return {name: np.atleast_1d(values).tolist() for name, values in grid.items()}


def _checked_values(problem: Problem, axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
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
    outputs = other.evaluate(driver.position_of(optimum.point)[None])
    # A setting may add or remove quantities and components, so they are matched by name.
    found = dict(zip(other.elements, outputs.quantities[0].tolist(), strict=True))
    parts = dict(zip(other.compiled.signature.components, outputs.components[0], strict=True))
    if optimum.point.random.size:
        parts["laplace"] = optimum.point.value - outputs.components.sum()
    return {
        "objective": optimum.point.value,
        "quantities": [found.get(element, np.nan) for element in elements],
        "failure": failure,
        **{PART + name: value for name, value in parts.items()},
    }
