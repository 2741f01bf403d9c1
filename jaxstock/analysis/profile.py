"""Profile likelihoods, their intervals, and surfaces for two quantities."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.constrained import Constrained, Spread
from jaxstock.analysis.walk import Side, walk
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting.driver import Warm
from jaxstock.fitting.fit import Fit, axis_label, live, on_its_device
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
) -> Result:
    """Profile parameters, elements such as "recruits[1990]", or derived quantities.

    The headline table has the intervals, and `tables["profile"]` every point with its components.
    """
    problem = live(fit)[0]
    _require_level(level)
    if names is None:
        elements = [e for e in common.key_elements(fit) if not why_not(fit, e)]
    else:
        elements = _profilable(fit, names)
    if not elements:
        raise InputError("There is nothing to profile. Name a parameter or a derived quantity.")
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
    curves = [_curve(fit, e, *sides[2 * i : 2 * i + 2]) for i, e in enumerate(elements)]
    points = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
    titles = [problem.elements[element] for element in elements]
    places = np.repeat(titles, [curve["value"].size for curve in curves])
    checks = [
        _better_check(
            points, [f"{t} = {v:.6g}" for t, v in zip(places, points["value"], strict=True)]
        ),
        _points_check(points["converged"], common.failures(sides)),
        _ends_check(titles, intervals, level),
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
    return common.result_of(fit, "profile", title, tables, checks, charts, details={"level": level})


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


def _profilable(fit: Fit, names: str | Sequence[str]) -> list[int]:
    problem = live(fit)[0]
    elements = common.select(problem, names)
    for element in elements:
        if reason := why_not(fit, element):
            raise InputError(f"'{problem.elements[element]}' {reason}")
    return elements


def _require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}.")


def walk_both_ways(
    name: str, fit: Fit, elements: Sequence[int], rise: float, batch: Batch | None
) -> list[Outcome]:
    """The lower then the upper side of each element."""
    problem, warm = live(fit)
    table = fit.columns["estimates"]
    sd = np.where(table["std_error"] > 0, table["std_error"], 0.1 * np.abs(table["estimate"]))
    sides = [Side(e, way, rise, 0.0) for e in elements for way in (-1, 1)]
    shared = (warm, Spread.of(fit), np.where(sd > 0, sd, 0.01))
    return run_jobs(name, _walk_job, problem, shared, sides, batch)


def _walk_job(
    problem: Problem, warm: Warm, spread: Spread, sd: np.ndarray, side: Side
) -> dict[str, Any]:
    return walk(problem, warm, spread, side._replace(sd=sd[side.element]))


def _curve(fit: Fit, element: int, lower: Outcome, upper: Outcome) -> dict[str, np.ndarray]:
    names = list(live(fit)[0].compiled.signature.components)

    def joined(field: str, empty: np.ndarray) -> np.ndarray:
        # Both sides begin with the fit itself.
        return np.concatenate([lower.get(field, empty), upper.get(field, empty)[1:]])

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


def _better_check(points: dict[str, np.ndarray], places: list[str]) -> Check:
    delta = np.nan_to_num(points["delta"], nan=0.0, posinf=0.0)
    if delta.min(initial=0) > -common.BETTER:
        return Check("Minimum", "pass", "no point is better than the fit")
    return Check(
        "Minimum",
        "fail",
        f"THE FIT IS NOT THE BEST MINIMUM. The objective is {-delta.min():.4g} lower at "
        f"{places[np.argmin(delta)]}. Refit from there; these results do not hold.",
    )


def _points_check(converged: np.ndarray, failures: np.ndarray) -> Check:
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


@on_its_device
def surface(
    fit: Fit,
    first: str,
    second: str,
    *,
    level: float = 0.95,
    points: int = 15,
    batch: Batch | None = None,
) -> Result:
    """Profile two quantities together, on a grid that spans their joint confidence region."""
    problem, warm = live(fit)
    _require_level(level)
    require_count("points", points, 3)
    require_few_enough(points**2)
    elements = _profilable(fit, [first, second])
    if len(elements) != 2:
        raise InputError(
            "A surface needs two different single values, such as rho and recruits[1990]."
        )
    rise = -math.log(1 - level)
    sides = walk_both_ways("surface-range", fit, elements, 1.3 * rise, batch)
    centre = fit.columns["estimates"]["estimate"][elements]
    ends = []
    for at, side in enumerate(sides):
        reached = side["values"][side["converged"]] if "values" in side else centre[at // 2 :][:1]
        if not np.isfinite(side.get("end", np.nan)):
            # An open side is shown as far as its rise goes on.
            reached = reached[: max(2, reached.size - 4)]
            ends.append(reached.max() if at % 2 else reached.min())
        else:
            ends.append(side["end"])
    x, y = np.linspace(ends[0], ends[1], points), np.linspace(ends[2], ends[3], points)
    shared = (warm, Spread.of(fit), elements, x, y)
    rows = run_jobs("surface", _row_job, problem, shared, range(points), batch)
    objective = common.stacked(rows, "objectives", (points,))
    converged = common.stacked(rows, "converged", (points,)) == 1
    names = [problem.elements[element] for element in elements]
    table = {
        names[0]: np.tile(x, points),
        names[1]: np.repeat(y, points),
        "objective": objective.ravel(),
        "delta": objective.ravel() - fit.objective,
        "converged": converged.ravel(),
    }
    delta = np.where(converged, objective - fit.objective, np.nan)
    layers = [
        Layer("heatmap", x, y, z=np.minimum(delta, 3 * rise)),
        Layer("contour", x, y, z=delta, levels=[rise]),
        Layer("points", centre[:1], centre[1:], label="Fit"),
    ]
    chart = Chart(
        f"Profile surface of {names[0]} and {names[1]}",
        axis_label(names[0], problem.units),
        axis_label(names[1], problem.units),
        layers,
        z_label="Change in negative log-likelihood",
        caption=f"The line bounds the joint {100 * level:g}% region. Blank cells have no fit.",
    )
    places = [f"{names[0]} = {a:.6g}, {names[1]} = {b:.6g}" for b in y for a in x]
    checks = [_better_check(table, places), _points_check(converged.ravel(), common.failures(rows))]
    return common.result_of(
        fit,
        "surface",
        "Profile surface",
        {"surface": table},
        checks,
        [chart],
        details={"level": level},
    )


def _row_job(
    problem: Problem,
    warm: Warm,
    spread: Spread,
    elements: list[int],
    x: np.ndarray,
    y: np.ndarray,
    row: int,
) -> dict[str, Any]:
    held = Constrained(problem, warm, spread, elements)
    origin = held.at_fit()
    steps = np.array([x[1] - x[0], y[1] - y[0]])
    objectives, converged = np.full(x.size, np.nan), np.zeros(x.size, bool)
    middle = int(np.argmin(np.abs(x - origin.values[0])))
    for columns in (range(middle, x.size), range(middle - 1, -1, -1)):
        near = origin
        for column in columns:
            goals = np.array([x[column], y[row]])
            solution = held.solve(goals, steps, [held.predict(near, goals), near.position], tries=8)
            converged[column] = solution.converged and np.all(
                abs(solution.values - goals) < 0.01 * steps
            )
            if converged[column]:
                objectives[column], near = solution.objective, solution
    return {"objectives": objectives, "converged": converged}
