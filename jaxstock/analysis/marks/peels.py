"""Peeling a marked model by masks, which needs no new compiling.

A mask only hides marked terms. Later years could still reach the fit through anything else in the
objective, so the masked problem must first agree with one whose later rows are really cut.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.analysis import peeling
from jaxstock.analysis.marks.hiding import MarkedData, Masks, has_marked_data, of_parameters
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.layout import Layout, unpack

_NUDGE, _ROUNDING = 1e-2, 1e-11


class Peel(NamedTuple):
    """The observations to hide, and the coordinates of later years, which are held."""

    masks: Masks
    later: np.ndarray

    def of(self, problem: Problem, position: np.ndarray) -> Problem:
        hidden = problem.hiding(self.masks).hiding(of_parameters(problem, self.later))
        return hidden.holding(self.later, np.where(peeling.deviations(problem), 0.0, position))


class Peels(NamedTuple):
    """`shorter` has each peel's problem with its rows cut, where the model allows that."""

    each: list[Peel]
    marked: MarkedData
    shorter: list[Problem]

    def hold_at(self, ends: Sequence[np.ndarray], elements: Sequence[int]) -> bool:
        """Whether each peel still agrees with its cut where its fit ended.

        A penalty on a later year's catch may be idle at the full fit, and bind in a peel.
        """
        problem = self.marked.problem
        return all(
            _agree(peel.of(problem, end), cut, end, elements)
            for peel, cut, end in zip(self.each, self.shorter, ends, strict=False)
            if np.isfinite(end).all() and self.marked.unmarked_at([end])
        )

    def checks(self, ends: Sequence[np.ndarray]) -> list[Check]:
        if self.shorter:
            return []
        message = (
            "the later years were masked, but the model cannot be given shorter data to check that "
            "by. The peels are wrong if an earlier year's value uses a later year's, as in a mean."
        )
        return [Check("Peels", "warn", message), *self.marked.unmarked_checks(ends)]


def masked_peels(
    problem: Problem, position: np.ndarray, last_years: Sequence[int], elements: Sequence[int]
) -> Peels | None:
    """A peel for each year, or None if masks would not give these `elements` as cutting does."""
    if not has_marked_data(problem):
        return None
    try:
        marked = MarkedData(problem, position)
        masks = [marked.after(year, year) for year in last_years]
    except InputError:
        return None
    try:
        shorter = [peeling.cut(problem, year) for year in last_years]
        _ = shorter[-1].elements
    except Exception:  # The model may have its number of years written into it.
        later = [peeling.later_than(problem, year) for year in last_years]
        return Peels(list(map(Peel, masks, later)), marked, [])
    if not all(_is_part_of(cut.layout, problem.layout) for cut in shorter):
        return None
    peels = list(map(Peel, masks, (_beyond(cut.layout, problem.layout) for cut in shorter)))
    agrees = _agree(peels[-1].of(problem, position), shorter[-1], position, elements)
    return Peels(peels, marked, shorter) if agrees else None


def _is_part_of(short: Layout, whole: Layout) -> bool:
    shapes = {slot.name: slot.shape for slot in whole.slots}
    return list(shapes) == [slot.name for slot in short.slots] and all(
        len(slot.shape) == len(shapes[slot.name])
        and all(np.less_equal(slot.shape, shapes[slot.name]))
        for slot in short.slots
    )


def _beyond(short: Layout, whole: Layout) -> np.ndarray:
    """The coordinates that only the whole has."""
    flags = []
    for part, slot in zip(short.slots, whole.slots, strict=True):
        flags.append(np.ones(slot.shape, dtype=bool))
        flags[-1][tuple(map(slice, part.shape))] = False
    return np.concatenate([np.ravel(flag) for flag in flags])[whole.element_of_coordinate()]


def _agree(masked: Problem, cut: Problem, position: np.ndarray, elements: Sequence[int]) -> bool:
    """Whether the objectives differ by a constant, and the followed quantities not at all."""
    layout, free = masked.layout, masked.active()
    first = np.where(free, position, layout.start)
    room = np.minimum(np.abs(first) + 1, layout.upper - layout.lower)
    moves = _NUDGE * room * np.random.default_rng(0).uniform(-1, 1, first.size) * free
    points = np.stack([first, np.clip(first + moves, layout.lower, layout.upper)])

    def shortened(point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # The first of a set of deviations has no bounds to sum.
            values = unpack(layout.slots, point.astype(float))
        parts = {s.name: values[s.name][tuple(map(slice, s.shape))] for s in cut.layout.slots}
        return cut.layout.coordinates(parts)

    # Starts, bounds or priors that are computed from the data would differ too.
    declared = [
        (cut.active(), shortened(free)),
        (cut.layout.start[~cut.active()], shortened(first)[~cut.active()]),
        (cut.layout.lower, shortened(layout.lower)),
        (cut.layout.upper, shortened(layout.upper)),
    ]
    if not all(np.array_equal(*pair) for pair in declared):
        return False
    ours, theirs = masked.evaluate(points), cut.evaluate(np.stack(list(map(shortened, points))))
    place = {name: at for at, name in enumerate(cut.elements)}
    kept = [at for at in elements if masked.elements[at] in place]
    same = theirs.quantities[:, [place[masked.elements[at]] for at in kept]]
    gap = ours.components.sum(axis=1) - theirs.components.sum(axis=1)
    return bool(
        np.ptp(gap) <= _ROUNDING * np.abs(ours.components).sum()
        and np.allclose(ours.quantities[:, kept], same, rtol=1e3 * _ROUNDING, atol=0)
    )
