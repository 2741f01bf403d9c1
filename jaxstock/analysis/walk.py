"""One side of one profile: stepping out from the fit until the objective has risen enough."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxstock.analysis.constrained import Constrained, Solution, Spread
from jaxstock.compiling.problem import Problem
from jaxstock.fitting.driver import Warm

_STEPS_TO_END = 6
_MOST_POINTS = 60
_MOST_TRIES = 8
# After a failed point, try beyond it and then short of it, as multiples of the step.
_DETOURS = (1.0, 2.0, 3.0, 0.5, 0.25, 0.1)
# A gain in the objective that is no more than the minimiser's error.
_NOISE = 1e-9
# A profile that has not moved at all is followed to this many times the estimate's size, or 1.
_FAR = 1e4


class Side(NamedTuple):
    element: int
    direction: int
    # The rise in the objective that ends the interval, and a guess at the standard error.
    rise: float
    sd: float


def walk(problem: Problem, warm: Warm, spread: Spread, side: Side) -> dict[str, Any]:
    """The points visited, the interval's end, and how it ends: found, bound, open or failed.

    Steps aim at equal rises in sqrt(2 * rise), which is a straight line for a normal likelihood.
    """
    held = Constrained(problem, warm, spread, [side.element])
    origin = held.at_fit()
    limit = (held.upper if side.direction > 0 else held.lower)[0]
    wanted = np.sqrt(2 * side.rise)
    good, visited = [origin], [origin]

    def height(solution: Solution) -> float:
        return float(np.sqrt(2 * max(solution.objective - origin.objective, 0)))

    def visit(goal: float, step: float, near: Solution, other: Solution | None) -> Solution:
        guess = held.predict(near, np.array([goal]))
        if other is not None and other.values[0] != near.values[0]:
            share = (goal - near.values[0]) / (other.values[0] - near.values[0])
            guess = near.position + share * (other.position - near.position)
        solution = held.solve(np.array([goal]), np.array([step]), [guess, near.position])
        visited.append(
            solution if solution.converged else solution._replace(values=np.array([goal]))
        )
        return solution

    step = side.sd * wanted / _STEPS_TO_END
    end, status = np.nan, "failed"
    misses = level_steps = stalls = 0
    gained = 0.0
    while len(visited) < _MOST_POINTS and misses < len(_DETOURS):
        last = good[-1]
        if last.values[0] == limit or stalls == 3:
            end, status = last.values[0], "bound"
            break
        # Beside a steep penalty the first steps are so short that nothing shows in them.
        has_moved = abs(last.objective - origin.objective) > 1e3 * _NOISE
        is_far = abs(last.values[0] - origin.values[0]) > _FAR * max(abs(origin.values[0]), 1)
        # Far out on a plateau the arithmetic may give way before the third level step.
        if (level_steps >= 3 and (has_moved or is_far)) or (level_steps and misses > 1):
            end, status = limit, "open"
            break
        goal = last.values[0] + side.direction * step * _DETOURS[misses]
        goal = float(np.clip(goal, held.lower[0], held.upper[0]))
        new = visit(goal, step, last, good[-2] if len(good) > 1 else None)
        misses = 0 if new.converged else misses + 1
        if not new.converged:
            continue
        good.append(new)
        if height(new) >= wanted:
            end, status = _crossing(last, new, wanted, height, visit)
            break
        moved = abs(new.values[0] - last.values[0])
        # A derived quantity has no declared bounds, but may be unable to go further.
        stalls = stalls + 1 if moved < 0.02 * step else 0
        gained, gained_before = new.objective - last.objective, gained
        slight = abs(gained) < 2e-3 * (side.rise - (new.objective - origin.objective))
        # Gains that grow from step to step will end the interval, however slight they are now.
        level = slight and gained < max(gained_before, 0) + _NOISE
        # Steps that are small beside the distance come, or beside the guess, prove nothing.
        long = moved > max(0.3 * abs(new.values[0] - origin.values[0]), 3 * side.sd)
        level_steps = level_steps + long if level and not np.isfinite(limit) else 0
        rate = max(abs(height(new) - height(last)), 1e-12) / max(moved, 1e-300)
        growth = 2 if has_moved or not slight else 10
        if not stalls:
            step = float(np.clip(wanted / _STEPS_TO_END / rate, 0.3 * step, growth * step))
    return {**_columns(visited), "end": end, "status": status}


def visit_values(
    problem: Problem, warm: Warm, spread: Spread, side: Side, goals: Sequence[float]
) -> dict[str, Any]:
    """The profile at chosen values on one side of the fit, working outwards from it."""
    held = Constrained(problem, warm, spread, [side.element])
    near, visited = held.at_fit(), []
    for value in sorted(goals, key=lambda value: side.direction * value):
        goal, step = np.array([value]), np.array([side.sd / _STEPS_TO_END])
        found = held.solve(goal, step, [held.predict(near, goal), near.position], tries=_MOST_TRIES)
        reached = found.converged and abs(found.values[0] - value) < 0.01 * step[0]
        visited.append(found._replace(values=goal, converged=reached))
        near = found if reached else near
    return _columns(visited)


def _columns(visited: list[Solution]) -> dict[str, Any]:
    return {
        "values": [solution.values[0] for solution in visited],
        "objectives": [solution.objective for solution in visited],
        "components": [solution.components for solution in visited],
        "converged": [solution.converged for solution in visited],
    }


def _crossing(
    inside: Solution, outside: Solution, wanted: float, height: Any, visit: Any
) -> tuple[float, str]:
    """False position between two points that bracket the interval's end, with bisection if slow."""
    step = abs(outside.values[0] - inside.values[0])
    for attempt in range(20):
        share = (wanted - height(inside)) / (height(outside) - height(inside))
        width = outside.values[0] - inside.values[0]
        nearest = min(wanted - height(inside), height(outside) - wanted)
        if nearest < 1e-3 or abs(width) < 1e-5 * step:
            return inside.values[0] + share * width, "found"
        share = 0.5 if attempt > 2 and attempt % 2 else share
        new = visit(inside.values[0] + share * width, 0.1 * abs(width), inside, outside)
        if not new.converged:
            break
        inside, outside = (new, outside) if height(new) < wanted else (inside, new)
    return np.nan, "failed"
