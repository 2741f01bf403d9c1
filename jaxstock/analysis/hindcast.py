"""How well a model forecasts each index a year ahead, against repeating its last value.

The measure is the mean absolute scaled error of Kell et al. (2021) and Carvalho et al. (2021).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxstock.analysis import common, hooks, peeling, stray_rows
from jaxstock.analysis.hooks import Index
from jaxstock.analysis.marks.hiding import MarkedData, Masks, has_marked_data
from jaxstock.analysis.marks.peels import Peel
from jaxstock.analysis.runs_test import runs_test
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.io.result import Result

# The entries of the data that drive a forecast, and so are known in its year.
_FISHING = ("catch", "effort")
_FEWEST_FORECASTS = 3


class _Forecast(NamedTuple):
    """One hidden point. The naive forecast is the last point before it, however long ago."""

    series: str
    year: int
    observed: float
    forecast: float
    naive: float
    naive_year: int
    converged: bool


@on_its_device
def hindcast(fit: Fit, peels: int = 5, *, batch: Batch | None = None) -> Result:
    """Forecast each of the indices' last `peels` years from a fit to the years before it.

    The headline table has each index's MASE: the mean absolute error of the log forecasts, over
    that of repeating the last observation. Below 1, the model has skill. `tables["hindcast"]` has
    every forecast, and `tables["runs_test"]` tests the signs of the full fit's residuals.
    """
    problem, warm = live(fit)
    require_count("peels", peels)
    by_marks = not problem.model.indices and has_marked_data(problem)
    marked = MarkedData(problem, warm.position) if by_marks else None
    indices = _indices(problem, warm.position, marked)
    for name, index in indices.items():
        if index.in_logs and np.any(index.observed <= 0):
            raise InputError(f"A hindcast compares logs, so the index '{name}' must be above 0.")
    known = peeling.model_years(problem.data)
    if known is None:
        raise InputError("A hindcast needs to know the years. Give the data a 'year' array.")
    final = max(index.year[index.seen][-1] for index in indices.values())
    if np.sum(known <= final - peels) < 3:
        raise InputError(f"{peels} peels leave too few of the years up to {final}. Use fewer.")
    # A series' first point has no naive forecast, and nothing to set its q.
    due = {int(year) for index in indices.values() for year in index.year[index.seen][1:]}
    years = sorted(year for year in due if year > final - peels)
    if not years:
        raise InputError(f"No index has a second point after {final - peels}. Use more peels.")
    if marked:
        outcomes, hiding_checks = _by_marks(marked, warm, years, batch)
    else:
        outcomes, hiding_checks = _by_hooks(problem, warm, years, batch)
    forecasts = [
        forecast
        for name, index in indices.items()
        for year, outcome in zip(years, outcomes, strict=True)
        for forecast in _forecasts(name, index, year, outcome)
    ]
    skill = [_skill(name, forecasts, index.in_logs) for name, index in indices.items()]
    runs, runs_check = runs_test(indices)
    tables = {
        "mase": {column: [row[column] for row in skill] for column in skill[0]},
        "runs_test": runs,
        "hindcast": {name: [getattr(f, name) for f in forecasts] for name in _Forecast._fields},
    }
    checks = [
        common.convergence_check(common.failures(outcomes), "hindcasts", tolerated=0.5),
        hiding_checks[0],
        _skill_check(skill),
        runs_check,
        *hiding_checks[1:],
    ]
    charts = [_chart(indices, forecasts, skill, years[0] - 2 * max(peels, 5))]
    hidden = "all but catches" if marked or problem.model.peel else "indices"
    details = {"peels": peels, "hidden": hidden}
    return common.result_of(fit, "hindcast", "Hindcast", tables, checks, charts, details=details)


def _indices(problem: Problem, position: np.ndarray, marked: MarkedData | None) -> dict[str, Index]:
    if marked is None:
        indices = hooks.observed_indices(problem, position, "a hindcast")
        if not problem.model.peel:
            hooks.required(problem, "hide_index", "a hindcast with no peel function")
        return indices
    indices = {k: index for k, index in marked.indices(position, {}).items() if index.seen.any()}
    if not indices:
        raise hooks.NotApplicable(
            "This fit has no index, which a hindcast needs: a marked series of single numbers, "
            "with years, that is not a catch."
        )
    return indices


def _by_hooks(
    problem: Problem, warm: driver.Warm, years: list[int], batch: Batch | None
) -> tuple[list[Outcome], list[Check]]:
    _before(problem, warm, years[0])  # A fault in the hiding is bad input, not a failed fit.
    unchecked = stray_rows.require_none(
        problem,
        {f"the data hidden to forecast {y}": partial(_before, problem, warm, y) for y in years},
    )
    outcomes = run_jobs("hindcast", _job, problem, (warm,), years, batch)
    return outcomes, [_hiding_check(problem), *unchecked]


def _by_marks(
    marked: MarkedData, warm: driver.Warm, years: list[int], batch: Batch | None
) -> tuple[list[Outcome], list[Check]]:
    jobs = [(year, marked.after(year - 1, year)) for year in years]
    outcomes = run_jobs("hindcast", _masked_job, marked.problem, (warm,), jobs, batch)
    for (year, masks), outcome in zip(jobs, outcomes, strict=True):
        if "position" in outcome:
            outcome |= _fitted_in(year, marked.indices(outcome["position"], masks))
    known = f", but its {' and '.join(map(repr, marked.removals))}" if marked.removals else ""
    message = f"all marked data from each forecast's year on{known}"
    ends = [outcome["position"] for outcome in outcomes if "position" in outcome]
    return outcomes, [Check("Hidden data", "pass", message), *marked.unmarked_checks(ends)]


def _masked_job(problem: Problem, warm: driver.Warm, job: tuple[int, Masks]) -> dict[str, Any]:
    year, masks = job
    layout = problem.layout
    # Later random effects integrate out. Later fixed ones must not pull on their process's sd.
    later = peeling.later_than(problem, year) & (np.arange(layout.size) < layout.fixed_effects)
    position, failure = _refitted(Peel(masks, later).of(problem, layout.start), warm)
    return {"position": position, "failure": failure}


def _before(problem: Problem, warm: driver.Warm, year: int) -> Problem:
    """The problem as it stood before `year`, but for that year's catch or effort."""
    peel, position = problem.model.peel, warm.position
    if peel:
        later = peel(problem.data, year)
        fishing = {name: later[name] for name in _FISHING if name in later}
        peeled = peeling.masked(problem, year - 1).with_data(fishing, "peel")
    else:
        known = peeling.model_years(problem.data)
        assert known is not None
        peeled = peeling.cut(problem, year) if year < known[-1] else problem
        position = peeled.layout.start
    return hooks.hiding(peeled, position, list(hooks.indices_at(peeled, position)), year - 1)


def _job(problem: Problem, warm: driver.Warm, year: int) -> dict[str, Any]:
    peeled = _before(problem, warm, year)
    position, failure = _refitted(peeled, warm)
    return {**_fitted_in(year, hooks.indices_at(peeled, position)), "failure": failure}


def _fitted_in(year: int, indices: Mapping[str, Index]) -> dict[str, np.ndarray]:
    return {f"index/{name}": index.fitted[index.year == year] for name, index in indices.items()}


def _refitted(peeled: Problem, warm: driver.Warm) -> tuple[np.ndarray, str]:
    start = peeled.layout.start
    near = warm.position if warm.position.size == start.size else start
    # The full fit's values have seen the hidden points, so what is held takes its start.
    peeled = peeled.holding(peeling.without_effect(peeled, near), start)
    _, optimum, failure = driver.refit(peeled, warm)
    return driver.position_of(optimum.point), failure


def _forecasts(name: str, index: Index, year: int, outcome: Outcome) -> list[_Forecast]:
    earlier = np.flatnonzero(index.seen & (index.year < year))
    if not earlier.size:
        return []
    observed = index.observed[index.year == year]
    fitted = outcome.get(f"index/{name}", np.zeros(0))
    if fitted.shape != observed.shape:
        fitted = np.full(observed.shape, np.nan)
    naive = index.observed[earlier[-1]], index.year[earlier[-1]]
    return [
        _Forecast(name, year, value, forecast, *naive, not str(outcome["failure"]))
        for value, forecast in zip(observed, fitted, strict=True)
        if not np.isnan(value)
    ]


@np.errstate(all="ignore")
def _skill(name: str, forecasts: list[_Forecast], in_logs: bool) -> dict[str, Any]:
    used = [f for f in forecasts if f.series == name and f.converged]
    observed, *guesses = np.reshape([(f.observed, f.forecast, f.naive) for f in used], (-1, 3)).T
    # A forecast of no fish is infinitely wrong, and must not drop out of the mean.
    misses = np.log(np.maximum(guesses, 0) / observed) if in_logs else guesses - observed
    errors = np.abs(misses).sum(axis=1) / len(used)
    return {
        "series": name,
        "mase": errors[0] / errors[1],
        "forecasts": len(used),
        "mean_error": errors[0],
        "naive_error": errors[1],
    }


def _hiding_check(problem: Problem) -> Check:
    if problem.model.peel:
        return Check(
            "Hidden data", "pass", "all from each forecast's year on, but its catch or effort"
        )
    return Check(
        "Hidden data",
        "warn",
        "the model has no peel function, so of each forecast's year only the indices were hidden. "
        "Any other data of that year were fitted, which overstates the skill.",
    )


def _skill_check(skill: list[dict[str, Any]]) -> Check:
    def listed(rows: list[dict[str, Any]]) -> str:
        return ", ".join(f"'{row['series']}' {row['mase']:.2f}" for row in rows)

    faults = []
    if poor := [row for row in skill if row["mase"] >= 1]:
        faults.append(
            f"MASE is 1 or more for {listed(poor)}, so repeating the last observation forecasts "
            "as well as the model. Put little weight on its short-term forecasts."
        )
    if few := [
        f"'{row['series']}' ({row['forecasts']})"
        for row in skill
        if row["forecasts"] < _FEWEST_FORECASTS or np.isnan(row["mase"])
    ]:
        faults.append(
            f"Not measured for {', '.join(few)}: that takes {_FEWEST_FORECASTS} finite forecasts. "
            "Use more peels."
        )
    if faults:
        return Check("Forecast skill", "warn", " ".join(faults))
    return Check("Forecast skill", "pass", f"MASE is below 1: {listed(skill)}")


def _chart(
    indices: Mapping[str, Index],
    forecasts: list[_Forecast],
    skill: list[dict[str, Any]],
    first_year: int,
) -> Chart:
    layers = []
    for (name, index), row in zip(indices.items(), skill, strict=True):
        if not row["forecasts"]:
            continue
        panel, recent = f"{name}: MASE {row['mase']:.2f}", index.year >= first_year
        made = [(f.year, f.forecast) for f in forecasts if f.series == name and f.converged]
        year, seen = index.year, recent & index.seen
        layers += [
            Layer("line", year[recent], index.fitted[recent], label="Full fit", panel=panel),
            Layer("points", year[seen], index.observed[seen], label="Observed", panel=panel),
            Layer("points", *map(np.array, zip(*made, strict=True)), label="Forecast", panel=panel),
        ]
    positive = all(index.in_logs for index in indices.values())
    caption = "Each forecast comes from a fit to the years before it."
    return Chart("Hindcast", "Year", "Index", layers, caption=caption, from_zero=positive)
