"""Drawing one simulated data set with a model's own simulators."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.model import Values

# A sound simulator of a few counts often draws the very data that were seen.
_TRIALS = 200


class Replicate(NamedTuple):
    """`changes` to the data give `problem`. `stock` is the same before it was observed."""

    problem: Problem
    stock: Problem
    position: np.ndarray
    changes: Mapping[str, Any]


def require_simulator(problem: Problem, position: np.ndarray, *, redraw: bool = False) -> None:
    """Try the simulator, so that a fault in it is reported as that."""
    model = problem.model
    if model.simulate is None:
        raise InputError(
            "This model has no simulator. Give js.Model a simulate(values, data, rng) function, "
            "or mark its observations with jaxstock.distributions.observe."
        )
    if redraw and not (model.simulate_process or model.simulate_random):
        raise InputError(
            f"The model '{model.name}' has no process deviations to redraw. Leave out redraw, or "
            "give js.Model a simulate_process(values, data, rng) function."
        )
    for trial in range(_TRIALS):
        replicate = simulated(problem, position, (0, trial), redraw=redraw)
        if replicate.problem.fingerprint() != replicate.stock.fingerprint():
            return
    raise InputError(
        f"The model's simulate function left the data as they were, in {_TRIALS} draws. Return "
        "new ones."
    )


def simulated(
    problem: Problem,
    position: np.ndarray,
    seed: tuple[int, int],
    *,
    redraw: bool = False,
    as_fitted: Values | None = None,
) -> Replicate:
    """Draw any random effects, then the process deviations if `redraw`, then the observations.

    `as_fitted` has the fit's own values, for a simulator that sizes its errors by the residuals.
    """
    model, layout, rng = problem.model, problem.layout, np.random.default_rng(seed)
    assert model.simulate
    extra = {"as_fitted": as_fitted} if as_fitted else {}
    values = problem.values(position) | extra
    drawn: dict[str, Any] = {}
    changes: dict[str, Any] = {}
    if model.simulate_random:
        effects = _dict(model.simulate_random(values, problem.data, rng), "simulate_random")
        drawn = {s.name: effects[s.name] for s in layout.slots if s.random and s.name in effects}
    if redraw and model.simulate_process:
        process = _dict(model.simulate_process(values, problem.data, rng), "simulate_process")
        drawn |= {name: value for name, value in process.items() if name in layout.parameters}
        changes = {name: value for name, value in process.items() if name not in drawn}
        problem = problem.with_data(changes, "simulate_process")
    if drawn or changes:
        position = layout.coordinates(drawn, position)
        values = problem.values(position) | extra
    observed = model.simulate(values, problem.data, rng)
    replicate = problem.with_data(observed, "simulate")
    return Replicate(replicate, problem, position, {**changes, **observed})


def _dict(returned: Any, source: str) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        raise InputError(
            f"The model's {source} function must return a dict, not {type(returned).__name__}."
        )
    return returned
