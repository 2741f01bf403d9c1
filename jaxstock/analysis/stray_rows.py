"""Row numbers that point past the end of an array once data are taken out.

JAX reads the last element in their place, so the refit would converge to a wrong answer.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxstock.analysis.peeling import model_years
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.hygiene import reads_out_of_bounds

Place = tuple[Any, ...]


def require_none(full: Problem, reduced: Mapping[str, Callable[[], Problem]]) -> list[Check]:
    """Refuse the first reduced problem that indexes past an end, where the full one does not.

    The function that makes each is keyed by what it takes out. A warning is returned if some
    could not be checked.
    """
    if full.compiled.bundled:
        return []
    # A full fit that does so has its own warning, and hides any further case from the check.
    comparable = not _strays(full)
    unchecked = []
    for without, make in reduced.items():
        try:
            problem = make()
        except Exception:  # Its own refit meets the same error, and reports it as a failure.
            continue
        found = _strays(problem) if comparable else None
        if found:
            raise InputError(
                f"Without {without}, the objective indexes past the end of an array, and JAX "
                f"would take the last element instead. {_cause(problem)}"
            )
        if found is None:
            unchecked.append(without)
    if not unchecked:
        return []
    message = (
        f"row numbers could not be checked in the data without {unchecked[0]}. One that points "
        "past the end reads the last row. Compare that refit with a fit to the shorter data."
    )
    return [Check("Row numbers", "warn", message)]


def _strays(problem: Problem) -> bool | None:
    return reads_out_of_bounds(problem, problem.layout.start)


def _cause(problem: Problem) -> str:
    remedy = (
        "Give the model a peel function that masks the later years and keeps row numbers in range."
    )
    if names := _culprits(problem):
        return f"The index comes from the data's {' and '.join(names)}. {remedy}"
    return f"Look for a fixed row number in the objective, or a single one in the data. {remedy}"


def _culprits(problem: Problem) -> list[str]:
    """With every array that could be an index made safe, those that stray when put back."""
    years = model_years(problem.data)
    safe = {
        place: _in_range(array, years)
        for place, array in _arrays(problem.data)
        if array.size and array.dtype.kind in "iuf" and np.all(array == np.round(array))
    }

    def strays_with(kept: Place | None) -> bool | None:
        data = _replaced(problem.data, {at: array for at, array in safe.items() if at != kept})
        return _strays(Problem(problem.inputs, data, problem.layout).sharing_code_with(problem))

    if strays_with(None):
        return []
    return [f"'{'.'.join(map(str, place))}'" for place in safe if strays_with(place)]


def _in_range(array: np.ndarray, years: np.ndarray | None) -> np.ndarray:
    """Years stay years, since the objective may subtract the first to find their rows."""
    if years is not None and array.min() >= years[0]:
        return np.asarray(np.minimum(array, years[-1]), array.dtype)
    return np.zeros_like(array)


def _arrays(data: Any, place: Place = ()) -> Iterator[tuple[Place, np.ndarray]]:
    if isinstance(data, Mapping):
        for name, value in data.items():
            yield from _arrays(value, (*place, name))
    elif isinstance(data, np.ndarray | np.number):
        yield place, np.asarray(data)


def _replaced(data: Any, arrays: Mapping[Place, np.ndarray], place: Place = ()) -> Any:
    if isinstance(data, Mapping):
        return {name: _replaced(value, arrays, (*place, name)) for name, value in data.items()}
    return arrays.get(place, data)
