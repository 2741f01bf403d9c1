"""The profile of two quantities together."""

import math
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.constrained import Constrained, Spread
from jaxstock.analysis.profile import (
    better_check,
    gradient_checks,
    points_check,
    profilable,
    require_level,
    walk_both_ways,
)
from jaxstock.analysis.with_points import with_reference_points
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.errors import InputError, require_count
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting.driver import Warm
from jaxstock.fitting.fit import Fit, axis_label, live, on_its_device
from jaxstock.io.result import Result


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
    original, fit = fit, with_reference_points(fit, [first, second])
    problem, warm = live(fit)
    require_level(level)
    require_count("points", points, 3)
    require_few_enough(points**2)
    elements = profilable(fit, [first, second])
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
    checks = [better_check(table, places), points_check(converged.ravel(), common.failures(rows))]
    checks += gradient_checks(fit, elements)
    return common.result_of(
        original,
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
