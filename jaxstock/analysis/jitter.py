"""Restarting from scattered starting values, to look for other optima."""

from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting import driver, verdict
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.fitting.search import RIVAL
from jaxstock.fitting.starts import scattered
from jaxstock.io.result import Result


@on_its_device
def jitter(
    fit: Fit, starts: int = 50, *, spread: float = 0.1, seed: int = 0, batch: Batch | None = None
) -> Result:
    """Refit through every phase from random starts, and list the distinct optima.

    Each start moves by a normal error: `spread` times the range between its bounds, or without
    two bounds, times its own size (at least 1 for one that starts at zero).
    `tables["jitter"]` has every start, and `tables["start_ranges"]` their range.
    """
    problem = live(fit)[0]
    require_count("starts", starts)
    require_few_enough(starts)
    if not 0 < spread < np.inf:
        raise InputError(f"spread must be above zero, not {spread}.")
    seeds = common.seeds(seed, starts)
    outcomes = run_jobs("jitter", _job, problem, (spread,), seeds, batch)
    messages, objective = common.failures(outcomes), common.stacked(outcomes, "objective")
    elements = problem.layout.element_of_coordinate()[: problem.layout.fixed_effects]
    estimates = common.stacked(outcomes, "quantities", (len(problem.elements),))[:, elements]
    table = fit.columns["estimates"]
    # Two fits are the same optimum when they agree far within a standard error.
    near = np.fmax(0.01 * table["std_error"], 1e-4 * np.abs(table["estimate"]) + 1e-9)[elements]
    best: list[int] = []
    group = np.zeros(starts, dtype=int)
    for job in np.argsort(objective):
        if messages[job] == "":
            same = [
                abs(objective[job] - objective[other]) < common.BETTER
                and bool(np.all(np.abs(estimates[job] - estimates[other]) <= near))
                for other in best
            ]
            best += [] if any(same) else [int(job)]
            group[job] = [*same, True].index(True) + 1
    delta = objective - fit.objective
    optima: dict[str, Any] = {
        "optimum": np.arange(1, len(best) + 1),
        "objective": objective[best],
        "delta": delta[best],
        "starts": np.bincount(group, minlength=len(best) + 1)[1:],
    }
    for element, column in zip(elements, estimates[best].T, strict=True):
        optima.setdefault(problem.elements[element], column)
    number = np.arange(1, starts + 1)
    runs = {
        "start": number,
        "objective": objective,
        "converged": messages == "",
        "optimum": group,
        "failure": messages,
    }
    columns, ranges = _starts_used(fit, np.array([scattered(problem, spread, s) for s in seeds]))
    layers = [
        Layer("points", number[keep], delta[keep], label=label)
        for label, keep in (
            ("Converged", group > 0),
            ("Not converged", (group == 0) & np.isfinite(delta)),
        )
        if keep.any()
    ]
    chart = Chart(
        "Jittered starts",
        "Start",
        "Objective, less the fit's",
        [*layers, Layer("horizontal", y=[0])],
    )
    checks = [_check(delta, group), common.convergence_check(messages, "starts", tolerated=0.9)]
    details = {"spread": spread, "seed": seed}
    return common.result_of(
        fit,
        "jitter",
        "Jitter",
        {"optima": optima, "start_ranges": ranges, "jitter": runs | columns},
        checks,
        [chart],
        details=details,
    )


def _starts_used(fit: Fit, positions: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """A column of starts for each estimated fixed effect, and a table of their ranges."""
    problem, table = live(fit)[0], fit.columns["estimates"]
    moved = np.flatnonzero(problem.active()[: problem.layout.fixed_effects])
    elements, values = problem.layout.element_of_coordinate()[moved], positions[:, moved]
    names = [f"start.{problem.elements[element]}" for element in elements]
    return dict(zip(names, values.T, strict=True)), {
        "name": table["name"][elements],
        "index": table["index"][elements],
        "lowest_start": values.min(axis=0),
        "highest_start": values.max(axis=0),
        "estimate": table["estimate"][elements],
        "lower": problem.layout.lower[moved],
        "upper": problem.layout.upper[moved],
    }


def _job(problem: Problem, spread: float, seed: tuple[int, int]) -> dict[str, Any]:
    target, optimum = driver.from_start(problem, scattered(problem, spread, seed))
    return {**common.estimates_at(problem, optimum), "failure": verdict.failure(target, optimum)}


def _check(delta: np.ndarray, group: np.ndarray) -> Check:
    lowest = np.nan_to_num(delta, nan=0.0).min()
    if lowest < -common.BETTER:
        return Check(
            "Minimum",
            "fail",
            f"THE FIT IS NOT THE BEST MINIMUM. A start reached an objective {-lowest:.4g} lower. "
            "Refit from the first row of the optima, or add a bound or prior if it ran away.",
        )
    returned = np.sum((group > 0) & (np.abs(delta) < common.BETTER))
    message = (
        f"{returned} of {delta.size} starts returned to the fit's objective, and none did better"
    )
    rivals = np.unique(group[(group > 0) & (delta < RIVAL)]).size - 1
    if rivals > 0:
        return Check(
            "Minimum", "warn", f"{message}, but other optima lie within 2 of it ({rivals})."
        )
    return Check("Minimum", "pass" if returned else "warn", message)
