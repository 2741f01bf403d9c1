"""Refitting without each index in turn, to find one that the answer rests on."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxstock.analysis import common, hooks, peeling, stray_rows
from jaxstock.analysis.marks.hiding import MarkedData, Masks, has_marked_data
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, axis_label, live, name_columns, on_its_device, x_axis_label
from jaxstock.io.result import Result

_BEFORE_ALL_YEARS = -(10**6)
# In the full fit's standard errors.
_MOST_SHIFT = 2


@on_its_device
def leave_one_out(
    fit: Fit, *, names: str | Sequence[str] | None = None, batch: Batch | None = None
) -> Result:
    """Refit without each index or marked series, and follow `names` or the key quantities.

    The headline table has how far each one moves (of a series, its last value), and
    `tables["leave_one_out"]` has the whole series.
    """
    problem, warm = live(fit)
    names = common.key_names(fit) if names is None else [names] if isinstance(names, str) else names
    chosen = {name: at for name in names if (at := common.select(problem, name))}
    by_marks = not problem.model.hide_index and has_marked_data(problem)
    jobs, unchecked = (_by_marks if by_marks else _by_hooks)(problem, warm.position)
    series = list(jobs)
    outcomes = run_jobs("leave-one-out", _job, problem, (warm,), list(jobs.values()), batch)
    messages = common.failures(outcomes)
    values = common.stacked(outcomes, "quantities", (len(problem.elements),))
    about = name_columns(problem)
    # A series' own q or error means nothing once the series is gone.
    own = np.array(series)[:, None] == about["index"]
    values[own | (messages != "")[:, None]] = np.nan
    last = [at[-1] for at in chosen.values()]
    influence = _influence(fit, series, values, last, ~own[:, last].ravel())
    if len(series) == 1 and np.isnan(influence["estimate"]).all():
        raise hooks.NotApplicable(
            f"'{series[0]}' is the only index, and the model cannot be fitted without it."
        )
    followed = [element for at in chosen.values() for element in at]
    tables = {
        "influence": influence,
        "leave_one_out": {
            "without": np.repeat(series, len(followed)),
            **{name: np.tile(column[followed], len(series)) for name, column in about.items()},
            "estimate": values[:, followed].ravel(),
            "converged": np.repeat(messages == "", len(followed)),
        },
    }
    labelled = [m and f"without '{name}', {m}" for name, m in zip(series, messages, strict=True)]
    checks = [
        # That a model cannot do without a series is a finding, and no fault of the full fit.
        common.convergence_check(np.array(labelled), "refits", tolerated=1),
        _influence_check(influence),
        *unchecked,
    ]
    charts = [
        _chart(fit, name, series, values[:, at]) for name, at in chosen.items() if len(at) > 1
    ]
    held = {
        name: o["held"].tolist() for name, o in zip(series, outcomes, strict=True) if "held" in o
    }
    return common.result_of(
        fit, "leave_one_out", "Leave one out", tables, checks, charts, details={"held": held}
    )


def _by_hooks(problem: Problem, position: np.ndarray) -> tuple[dict[str, Any], list[Check]]:
    purpose = "leaving a series out"
    series = list(hooks.observed_indices(problem, position, purpose))
    hooks.required(problem, "hide_index", purpose)
    hide = partial(hooks.hiding, problem, position, after=_BEFORE_ALL_YEARS)
    hide(series)  # A fault in the hiding is bad input, not a failed fit.
    unchecked = stray_rows.require_none(problem, {f"'{s}'": partial(hide, [s]) for s in series})
    return {name: name for name in series}, unchecked


def _by_marks(problem: Problem, position: np.ndarray) -> tuple[dict[str, Any], list[Check]]:
    if not (masks := MarkedData(problem, position).each_left_out()):
        raise hooks.NotApplicable("This fit marks no series that can be left out.")
    return masks, []


def _job(problem: Problem, warm: driver.Warm, hidden: str | Masks) -> dict[str, Any]:
    if isinstance(hidden, str):
        without = hooks.hiding(problem, warm.position, [hidden], _BEFORE_ALL_YEARS)
    else:
        without = problem.hiding(hidden)
    idle = peeling.without_effect(without, warm.position)
    without = without.holding(idle, warm.position)
    _, optimum, failure = driver.refit(without, warm)
    return {
        "quantities": peeling.determined(without, driver.position_of(optimum.point), idle),
        "held": np.array(problem.elements)[problem.layout.element_of_coordinate()[idle]],
        "failure": failure,
    }


@np.errstate(all="ignore")
def _influence(
    fit: Fit, series: list[str], values: np.ndarray, elements: list[int], keep: np.ndarray
) -> dict[str, np.ndarray]:
    full, std_error = (fit.columns["estimates"][k][elements] for k in ("estimate", "std_error"))
    change = values[:, elements] - full
    columns = {
        "without": np.repeat(series, len(elements)),
        "quantity": np.tile(np.array(live(fit)[0].elements)[elements], len(series)),
        "full": np.tile(full, len(series)),
        "estimate": values[:, elements],
        "relative_change": change / np.abs(full),
        # What is fixed has no standard error, and does not move.
        "shift_in_std_errors": np.where(change == 0, 0, change / std_error),
    }
    return {name: column.ravel()[keep] for name, column in columns.items()}


def _influence_check(table: dict[str, np.ndarray]) -> Check:
    shifts = np.abs(table["shift_in_std_errors"])

    def described(row: int) -> str:
        return (
            f"without '{table['without'][row]}', {table['quantity'][row]} goes from "
            f"{table['full'][row]:.3g} to {table['estimate'][row]:.3g} "
            f"({shifts[row]:.1f} standard errors)"
        )

    largest: dict[str, int] = {}
    for row in np.argsort(-np.nan_to_num(shifts)):
        largest.setdefault(table["without"][row], row)
    faults = []
    if moved := [described(row) for row in largest.values() if shifts[row] > _MOST_SHIFT]:
        faults.append(
            f"Beyond {_MOST_SHIFT} standard errors: {'; '.join(moved)}. The answer rests on such "
            "a series, or it conflicts with the other data. Check its weight."
        )
    unknown = np.isnan(shifts)
    if unknown.any():
        quantities = ", ".join(dict.fromkeys(table["quantity"][unknown]))
        without = " or ".join(f"'{name}'" for name in dict.fromkeys(table["without"][unknown]))
        faults.append(f"The shift in {quantities} is unknown without {without}.")
    if faults or not largest:
        return Check("Influence", "warn", " ".join(faults) or "no quantity could be followed.")
    return Check("Influence", "pass", f"at most: {described(next(iter(largest.values())))}")


def _chart(fit: Fit, name: str, series: list[str], values: np.ndarray) -> Chart:
    full = fit.layer(name, log=bool(np.all(fit.estimates[name] > 0)), label="All series")
    layers = [
        Layer(full.kind, full.x, row, label=f"Without {without}")
        for without, row in zip(series, values, strict=True)
        if np.isfinite(row).any()
    ]
    return Chart(
        f"Leave one out: {name}",
        x_axis_label(full.x),
        axis_label(name, live(fit)[0].units),
        [full, *layers],
        caption="The band is the full fit's 95% interval.",
    )
