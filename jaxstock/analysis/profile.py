"""Profile likelihoods, and their intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.constrained import Spread
from jaxstock.analysis.walk import Side, visit_values, walk
from jaxstock.analysis.with_points import with_reference_points
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting.derivatives import CAUSE
from jaxstock.fitting.driver import Warm
from jaxstock.fitting.fit import Fit, axis_label, live, on_its_device
from jaxstock.fitting.objective import lines_through
from jaxstock.fitting.smoothness import lacking_gradients
from jaxstock.fitting.verdict import listed
from jaxstock.io.result import Result

_MOST_CHARTED = 24


@on_its_device
def profile(
    fit: Fit,
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    batch: Batch | None = None,
    values: Any = None,
) -> Result:
    """Profile parameters, derived quantities or reference points, and find their intervals.

    - `fit` is the result of `js.fit`.
    - `names` may hold single elements, such as "recruits[1990]". By default they are the model's
      key quantities.
    - `level` is the intervals' confidence level.
    - `batch` says where the fits run.
    - `values` are further points to profile, such as np.linspace(6, 8, 21) for a chosen range. For
      several quantities, give a dict of them by name.

    The headline table has the intervals, and `tables["profile"]` every point with its components.
    """
    require_level(level)
    asked = [names] if isinstance(names, str) else list(names or ())
    if values is not None and not isinstance(values, Mapping):
        if len(asked) != 1:
            raise InputError("Name the one quantity that has these values, or give a dict of them.")
        values = {asked[0]: values}
    asked = list(dict.fromkeys([*asked, *(values or ())]))
    original, fit = fit, with_reference_points(fit, asked)
    problem = live(fit)[0]
    if names is None and not asked:
        elements = [e for e in common.key_elements(fit) if not why_not(fit, e)]
    else:
        elements = profilable(fit, asked)
    if not elements:
        raise InputError("There is nothing to profile. Name a parameter or a derived quantity.")
    chosen = _checked_values(problem, values or {})
    rise = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    sides = walk_both_ways("profile", fit, elements, rise, batch)
    estimates = fit.columns["estimates"]
    intervals = {
        "name": estimates["name"][elements],
        "index": estimates["index"][elements],
        "lower": common.stacked(sides[0::2], "end"),
        "upper": common.stacked(sides[1::2], "end"),
        "estimate": estimates["estimate"][elements],
        "lower_end": np.array([str(side.get("status", "failed")) for side in sides[0::2]]),
        "upper_end": np.array([str(side.get("status", "failed")) for side in sides[1::2]]),
    }
    further = _at_values(fit, chosen, batch)
    curves = [
        _curve(fit, element, sides[2 * at], sides[2 * at + 1], further.get(element, []))
        for at, element in enumerate(elements)
    ]
    points = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
    titles = [problem.elements[element] for element in elements]
    places = np.repeat(titles, [curve["value"].size for curve in curves])
    checks = [
        better_check(
            points, [f"{t} = {v:.6g}" for t, v in zip(places, points["value"], strict=True)]
        ),
        points_check(points["converged"], common.failures([*sides, *sum(further.values(), [])])),
        _ends_check(titles, intervals, level),
        *gradient_checks(fit, elements),
    ]
    charts = [
        _chart(axis_label(title, problem.units), curve, rise, level)
        for title, curve in zip(titles[:_MOST_CHARTED], curves, strict=False)
    ]
    if len(charts) > 1:
        kept = ("Total", "")
        layers = [
            replace(layer, panel=c.x_label)
            for c in charts
            for layer in c.layers
            if layer.label in kept
        ]
        charts.insert(0, replace(charts[0], title="Profiles", x_label="Value", layers=layers))
    tables = {"intervals": intervals, "profile": points}
    title = f"Profile likelihoods, {100 * level:g}%"
    details = {"level": level}
    return common.result_of(original, "profile", title, tables, checks, charts, details=details)


def _checked_values(problem: Problem, values: Mapping[str, Any]) -> dict[int, np.ndarray]:
    chosen = {}
    for name, given in values.items():
        elements = common.select(problem, name)
        try:
            [element], goals = elements, np.unique(np.asarray_chkfinite(given, float))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"values are finite numbers for a single quantity or element, and '{name}' has "
                f"{len(elements)}. Write, for example, {{'recruits[1990]': [100, 200]}}."
            ) from error
        require_few_enough(goals.size)
        if (at := common.coordinate_of(problem, element)) is not None:
            lower, upper = problem.layout.lower[at], problem.layout.upper[at]
            for value in goals[(goals < lower) | (goals > upper)][:1]:
                raise InputError(
                    f"{name} = {value:g} is outside its bounds, {lower:g} to {upper:g}."
                )
        chosen[element] = goals
    return chosen


def _at_values(
    fit: Fit, chosen: Mapping[int, np.ndarray], batch: Batch | None
) -> dict[int, list[Outcome]]:
    centres, jobs = fit.columns["estimates"]["estimate"], []
    for element, goals in chosen.items():
        below = goals < centres[element]
        halves = ((-1, goals[below]), (1, goals[~below]))
        jobs += [(Side(element, way, 0.0, 0.0), own.tolist()) for way, own in halves if own.size]
    found: dict[int, list[Outcome]] = {}
    if jobs:
        outcomes = run_jobs("profile-values", _values_job, live(fit)[0], _shared(fit), jobs, batch)
        for (side, _), outcome in zip(jobs, outcomes, strict=True):
            found.setdefault(side.element, []).append(outcome)
    return found


def _values_job(
    problem: Problem, warm: Warm, spread: Spread, sd: np.ndarray, job: tuple[Side, list[float]]
) -> dict[str, Any]:
    side, goals = job
    return visit_values(problem, warm, spread, side._replace(sd=sd[side.element]), goals)


def gradient_checks(fit: Fit, elements: Sequence[int]) -> list[Check]:
    """A derived quantity is held through its gradient, so a wrong one gives a wrong profile."""
    problem = live(fit)[0]
    derived = [at for at in elements if at >= problem.layout.coordinate_of_element().size]
    if not derived or not fit.converged:
        return []
    faulty = lacking_gradients(problem, lines_through(fit))
    names = [problem.elements[at] for at in derived if faulty[at]]
    message = f"the gradient of {listed(names)} is wrong, and so is its profile. {CAUSE}"
    return [Check("Derivatives", "fail", message)] if names else []


def why_not(fit: Fit, element: int) -> str:
    """Why a quantity cannot be profiled, or nothing."""
    problem = live(fit)[0]
    coordinate = common.coordinate_of(problem, element)
    if coordinate is not None and not problem.active()[coordinate]:
        return "is fixed. Estimate it, or sweep over it."
    if (
        fit.columns["estimates"]["std_error"][element] == 0
        and not fit.columns["estimates"]["at_bound"].any()
    ):
        return "does not depend on any estimated parameter."
    return ""


def profilable(fit: Fit, names: str | Sequence[str]) -> list[int]:
    problem = live(fit)[0]
    elements = common.select(problem, names)
    for element in elements:
        if reason := why_not(fit, element):
            raise InputError(f"'{problem.elements[element]}' {reason}")
    return elements


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}.")


def walk_both_ways(
    name: str, fit: Fit, elements: Sequence[int], rise: float, batch: Batch | None
) -> list[Outcome]:
    """The lower then the upper side of each element."""
    sides = [Side(e, way, rise, 0.0) for e in elements for way in (-1, 1)]
    return run_jobs(name, _walk_job, live(fit)[0], _shared(fit), sides, batch)


def _shared(fit: Fit) -> tuple[Warm, Spread, np.ndarray]:
    table = fit.columns["estimates"]
    sd = np.where(table["std_error"] > 0, table["std_error"], 0.1 * np.abs(table["estimate"]))
    return live(fit)[1], Spread.of(fit), np.where(sd > 0, sd, 0.01)


def _walk_job(
    problem: Problem, warm: Warm, spread: Spread, sd: np.ndarray, side: Side
) -> dict[str, Any]:
    return walk(problem, warm, spread, side._replace(sd=sd[side.element]))


def _curve(
    fit: Fit, element: int, lower: Outcome, upper: Outcome, further: list[Outcome]
) -> dict[str, np.ndarray]:
    names = list(live(fit)[0].compiled.signature.components)

    def joined(field: str, empty: np.ndarray) -> np.ndarray:
        # Both sides begin with the fit itself.
        sides = lower.get(field, empty), upper.get(field, empty)[1:]
        return np.concatenate([*sides, *(outcome.get(field, empty) for outcome in further)])

    values = joined("values", np.zeros(0))
    order = np.argsort(values)
    converged = joined("converged", np.zeros(0, bool))[order]
    objectives = joined("objectives", np.zeros(0))[order]
    parts = dict(zip(names, joined("components", np.zeros((0, len(names))))[order].T, strict=True))
    if "laplace" in fit.components:
        parts["laplace"] = objectives - sum(parts.values())
    return {
        "name": np.full(values.size, fit.columns["estimates"]["name"][element]),
        "index": np.full(values.size, fit.columns["estimates"]["index"][element]),
        "value": values[order],
        "objective": objectives,
        "delta": objectives - fit.objective,
        "converged": converged,
        **{f"objective.{name}": part for name, part in parts.items()},
    }


def better_check(points: dict[str, np.ndarray], places: list[str]) -> Check:
    delta = np.nan_to_num(points["delta"], nan=0.0, posinf=0.0)
    if delta.min(initial=0) > -common.BETTER:
        return Check("Minimum", "pass", "no point is better than the fit")
    return Check(
        "Minimum",
        "fail",
        f"THE FIT IS NOT THE BEST MINIMUM. The objective is {-delta.min():.4g} lower at "
        f"{places[np.argmin(delta)]}. Refit from there; these results do not hold.",
    )


def points_check(converged: np.ndarray, failures: np.ndarray) -> Check:
    if np.any(failures != ""):
        return Check("Points", "fail", f"a job failed: {failures[failures != ''][0]}")
    if converged.all():
        return Check("Points", "pass", f"all {converged.size} converged")
    return Check(
        "Points",
        "warn",
        f"{(~converged).sum()} of {converged.size} failed, and are marked in the table.",
    )


def _ends_check(titles: list[str], intervals: dict[str, np.ndarray], level: float) -> Check:
    wording = {
        "failed": "the {side} end of {title} could not be found",
        "open": "{title} has no {side} end",
        "bound": "{title} reaches its {side} limit",
    }
    notes = [
        text.format(title=title, side=side)
        for status, text in wording.items()
        for side in ("lower", "upper")
        for title, ending in zip(titles, intervals[f"{side}_end"], strict=True)
        if ending == status
    ]
    if not notes:
        return Check("Intervals", "pass", f"every {100 * level:g}% interval has both ends")
    failed = "failed" in [*intervals["lower_end"], *intervals["upper_end"]]
    return Check(
        "Intervals", "fail" if failed else "warn", f"at {100 * level:g}%, {listed(notes)}."
    )


def _chart(label: str, curve: dict[str, np.ndarray], rise: float, level: float) -> Chart:
    good = curve["converged"]
    x, delta = curve["value"][good], curve["delta"][good]
    layers = [Layer("line", x, delta, label="Total"), Layer("points", x, delta, label="Total")]
    parts = {k.partition(".")[2]: v[good] for k, v in curve.items() if k.startswith("objective.")}
    for name, part in parts.items():
        if len(parts) > 1 and x.size and np.ptp(part) > 1e-3 * rise:
            layers.append(Layer("line", x, part - part[np.argmin(np.abs(delta))], label=name))
    layers.append(Layer("horizontal", y=[rise]))
    if not good.all():
        layers.append(Layer("vertical", curve["value"][~good], label="Failed point"))
    caption = f"The interval is where the total lies under the dashed {100 * level:g}% line."
    return Chart(
        f"Profile of {label}", label, "Change in negative log-likelihood", layers, caption=caption
    )
