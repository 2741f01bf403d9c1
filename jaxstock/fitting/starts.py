"""Further places to start from: those that a model declares, and scattered ones."""

from collections.abc import Mapping

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, unknown

# Near starts find a neighbouring basin, and far ones a distant one.
_SPREADS = (0.1, 0.3, 0.6)


def further_starts(problem: Problem) -> list[np.ndarray]:
    """The model's own starts, then as many scattered ones as the user asked for."""
    return declared_starts(problem) + scattered_starts(problem, problem.inputs.starts)


def declared_starts(problem: Problem) -> list[np.ndarray]:
    """Each is the usual start with some values replaced, within the bounds."""
    if problem.model.starts is None:
        return []
    layout, place = problem.layout, "the model's starts function"
    shapes = {slot.name: slot.shape for slot in layout.slots}
    given = problem.model.starts(problem.data)
    if not isinstance(given, list | tuple) or not all(isinstance(v, Mapping) for v in given):
        raise InputError(f'{place} must return a list of dicts, such as [{{"r": 0.1}}].')
    starts = [layout.start]
    for values in given:
        arrays = {}
        for name, value in values.items():
            if name not in shapes:
                raise unknown("parameter", name, shapes, place)
            try:
                arrays[name] = np.broadcast_to(np.asarray_chkfinite(value, float), shapes[name])
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{place} must give '{name}' a finite number, or an array of shape "
                    f"{shapes[name]}."
                ) from error
        start = np.clip(layout.coordinates(arrays), layout.lower, layout.upper)
        start = np.where(problem.active(), start, layout.start)
        if not any(np.array_equal(start, earlier) for earlier in starts):
            starts.append(start)
    return starts[1:]


def scattered_starts(problem: Problem, count: int) -> list[np.ndarray]:
    return [scattered(problem, _SPREADS[at % len(_SPREADS)], (0, at)) for at in range(count)]


def scattered(problem: Problem, spread: float, seed: tuple[int, int]) -> np.ndarray:
    """The usual start, with a normal error in each estimated fixed effect.

    The error is `spread` times the range between the bounds, or without two bounds, times the
    start's own size (1 for a start of zero). It is reflected at a bound.
    """
    layout = problem.layout
    width = layout.upper - layout.lower
    size = np.where(np.isfinite(width), width, np.where(layout.start == 0, 1, np.abs(layout.start)))
    start = layout.start + spread * size * np.random.default_rng(seed).standard_normal(layout.size)
    start = np.where(start < layout.lower, 2 * layout.lower - start, start)
    start = np.where(start > layout.upper, 2 * layout.upper - start, start)
    moved = problem.active() & (np.arange(layout.size) < layout.fixed_effects)
    return np.where(moved, np.clip(start, layout.lower, layout.upper), layout.start)
