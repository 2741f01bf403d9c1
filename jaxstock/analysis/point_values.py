"""Running a model's reference_points function: for its slopes at the fit, or at many draws."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments, is_bundled, split
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.advice import written_code
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.objective import lines_through, standard_steps
from jaxstock.fitting.smoothness import MANY_POINTS, unexplained, within_bounds

Arrays = dict[str, np.ndarray]
# Long enough to span the steps of a usable grid, and short enough for a straight line.
_STEP_IN_ERRORS = 0.25
_MOST_DIFFERENCED = 3_000


def points_of(function: Callable[..., Any], values: Any, data: Any) -> dict[str, Array]:
    given = function(values, data)
    if not isinstance(given, Mapping) or not given:
        raise InputError("The model's reference_points function must return a dict of numbers.")
    return {str(name): jnp.asarray(value, dtype=float) for name, value in given.items()}


def at_rows(problem: Problem, positions: np.ndarray) -> Arrays:
    """Each point and series, with a row for each position."""

    def each(positions: Array, arguments: Arguments) -> dict[str, Array]:
        return jax.lax.map(lambda position: _points(problem, position, arguments), positions)

    return _run(problem, ("reference points by draw", len(positions)), each, positions)


def linearised(fit: Fit) -> tuple[Arrays, Arrays, list[str]]:
    """Values at the fit, and slopes with a row for each coordinate.

    Also names those whose gradient proved wrong. Their slopes are from differences.
    """
    problem, warm = live(fit)
    size, (on_lines, directions) = warm.position.size, lines_through(fit).points(MANY_POINTS)

    def both(position: Array, on_lines: Array, directions: Array, arguments: Arguments) -> Any:
        # In forward mode, one undefined quantity cannot spoil the derivatives of the others.
        def along(at: Array) -> Any:
            point = jnp.where(at < size, position, on_lines[at - size])
            direction = jnp.where(at < size, jnp.arange(size) == at, directions[at - size])
            return jax.jvp(lambda x: _points(problem, x, arguments), (point,), (direction,))

        return jax.lax.map(along, jnp.arange(size + len(on_lines)))

    rows, slopes = _run(problem, ("reference points",), both, warm.position, on_lines, directions)
    is_suspect = fit.converged and not _is_ours(problem)
    faulty = [k for k in rows if is_suspect and unexplained(rows[k][size:], slopes[k][size:]).any()]
    slopes = {name: both_kinds[:size] for name, both_kinds in slopes.items()}
    values = {name: rows[name][0] for name in rows}
    return values, slopes | (_by_differences(fit, faulty, slopes) if faulty else {}), faulty


def _by_differences(fit: Fit, names: list[str], exact: Arrays) -> Arrays:
    """Along independent directions of the fit's uncertainty, in which their errors stay small."""
    problem, warm = live(fit)
    if problem.active().sum() > _MOST_DIFFERENCED:
        return {name: np.full_like(exact[name], np.nan) for name in names}
    steps = within_bounds(problem.layout, warm.position, _STEP_IN_ERRORS * standard_steps(fit))
    moved = at_rows(problem, warm.position + np.vstack([steps, -steps]))
    lengths = np.linalg.norm(steps, axis=0)
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(steps / lengths) / lengths[:, None]
    return {name: inverse @ np.subtract(*np.split(moved[name], 2)) / 2 for name in names}


def _points(problem: Problem, position: Array, arguments: Arguments) -> dict[str, Array]:
    compiled, function = problem.compiled, problem.model.reference_points
    assert function
    outputs, signature = compiled.outputs(position, arguments), compiled.signature
    values = split(signature.quantities, outputs.quantities)
    values |= split(signature.reported, outputs.reported)
    return points_of(function, values, compiled.data(arguments))


def _is_ours(problem: Problem) -> bool:
    return is_bundled(written_code(problem.model.reference_points))


def _run(problem: Problem, name: tuple[Any, ...], function: Any, *arrays: np.ndarray) -> Any:
    name = (*name, fingerprint(problem.model.reference_points))
    program = problem.compiled.program(name, function, ours=_is_ours(problem))
    return program(*arrays, problem.arguments())
