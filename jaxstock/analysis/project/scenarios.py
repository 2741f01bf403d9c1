"""The scenarios of a projection: checking the user's, and offering catch options."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core import limits, settings
from jaxstock.core.errors import InputError, require_count
from jaxstock.fitting.fit import Fit, live

_MULTIPLES = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5)


def default_scenarios(fit: Fit) -> list[dict[str, float]]:
    """Catches from none to 1.5 times the recent catch, or else the model's default scenario."""
    problem, warm = live(fit)
    model = problem.model
    if "catch" not in model.scenario or model.reference_points is None:
        return [{}]
    points = model.reference_points(problem.values(warm.position), problem.data)
    recent = float(points.get("recent_catch", np.nan))
    if not recent >= 0:
        return [{}]
    if recent == 0:
        # A closed fishery's options are what it might reopen with.
        recent = float(points.get("msy", np.nan)) / 2
    catches = [float(f"{multiple * recent:.3g}") for multiple in _MULTIPLES] if recent > 0 else [0]
    return [{"catch": catch} for catch in catches]


def checked_scenarios(
    problem: Problem, scenarios: Sequence[Mapping[str, float]], years: int, draws: int
) -> np.ndarray:
    """Each scenario's settings, a row each."""
    if problem.model.project is None:
        raise InputError(
            f"The model '{problem.model.name}' has no projection. Give js.Model an advice or "
            "project function."
        )
    require_count("years", years)
    require_count("draws", draws)
    if isinstance(scenarios, Mapping) or not scenarios:
        raise InputError('scenarios is a list of dicts, such as [{"catch": 0}, {"catch": 500}].')
    limits.require_room_to_project(years, draws, len(scenarios))
    rows = [
        settings.resolve(problem.model.scenario, scenario, "scenario setting")
        for scenario in scenarios
    ]
    return np.array([list(row.values()) for row in rows], dtype=float)
