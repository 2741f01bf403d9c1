"""Taking marked observations out of a problem, through the engine's mask."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxstock.analysis.hooks import Index
from jaxstock.analysis.marks.simulators import with_values
from jaxstock.compiling.masking import Key
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.marks.reading import About, Reader, Reading
from jaxstock.marks.series import series_of, times_and_groups

Masks = dict[Key, np.ndarray]
_MOST_GROUPS = 50


def has_marked_data(problem: Problem) -> bool:
    return any(key.observed for key in problem.compiled.marked)


class MarkedData:
    """A problem's marked observations, read at the fit."""

    def __init__(self, problem: Problem, position: np.ndarray) -> None:
        self.problem, self._position = problem, position
        self._reader = reader = Reader(problem)
        used = reader.audit(position)[0]
        self._numbers = [at for at in used if reader.about[at].observed]
        readings = reader.at(position)
        self._marks = [(reader.about[at], readings[at]) for at in self._numbers]

    @property
    def removals(self) -> list[str]:
        return list(dict.fromkeys(about.name for about, _ in self._marks if about.kind != "data"))

    def after(self, year: int, removals_after: int) -> Masks:
        """Hides the observations of later years."""

        def later(about: About, reading: Reading) -> np.ndarray:
            if reading.time is None:
                raise InputError(
                    f"The years of '{about.name}' are not known. Give its table a 'year' array of "
                    "the same length, or give its mark time=."
                )
            return np.floor(reading.time) > (year if about.kind == "data" else removals_after)

        return self._masks(later)

    def each_left_out(self) -> dict[str, Masks]:
        """Masks that hide each series but the removals, by name.

        The groups of a lone series, and any that a mark numbers itself, are also hidden in turn.
        """
        marks = [(about, reading) for about, reading in self._marks if about.kind == "data"]
        names = list(dict.fromkeys(about.name for about, _ in marks))
        groups: dict[str, set[float]] = {name: set() for name in names}
        for about, reading in marks:
            is_composition = hasattr(reading.distribution, "proportions")
            if not is_composition and (len(names) == 1 or reading.group is not None):
                groups[about.name].update(times_and_groups(about, reading)[1][reading.seen])
        found = {}
        for name in names:
            if len(names) > 1 or len(groups[name]) < 2:
                found[name] = self._without(name, None)
            if 1 < len(groups[name]) <= _MOST_GROUPS:
                found |= {f"{name}[{g:g}]": self._without(name, g) for g in sorted(groups[name])}
        return found

    def _without(self, name: str, group: float | None) -> Masks:
        def chosen(about: About, reading: Reading) -> np.ndarray:
            in_group = (times_and_groups(about, reading)[1] == group) | (group is None)
            return in_group & (about.name == name)

        return self._masks(chosen)

    def indices(self, position: np.ndarray, masks: Masks) -> dict[str, Index]:
        """The dated series of single numbers, but for removals. Each group is an index."""
        reader = self._reader.hiding(masks)
        readings, found = reader.at(position), {}
        chosen = [reader.about[at] for at in self._numbers], [readings[at] for at in self._numbers]
        for name, series in series_of(*chosen).items():
            if series.kind != "data" or series.is_composition or not series.is_dated:
                continue
            groups = np.unique(series.group)
            for group in groups:
                own = series.group == group
                found[name if groups.size == 1 else f"{name}[{group:g}]"] = Index(
                    np.floor(series.time[own]).astype(int),
                    series.observed[own],
                    series.fitted[own],
                    series.in_logs,
                )
        return found

    def unmarked_at(self, positions: Sequence[np.ndarray]) -> list[str]:
        """The components that hold more than marks at any of these positions."""
        found: list[str] = []
        for position in positions:
            with contextlib.suppress(InputError):  # A fit that failed is reported as that.
                found += self._reader.audit(position)[1]
        return list(dict.fromkeys(found))

    def unmarked_checks(self, ends: Sequence[np.ndarray]) -> list[Check]:
        """For the full fit, and the `ends` of fits with some data hidden."""
        if not (unmarked := self.unmarked_at([self._position, *ends])):
            return []
        message = (
            f"{', '.join(map(repr, unmarked))} holds terms that are not marked, so any data "
            "in them could not be hidden. Mark them with observe, and give any that is a penalty "
            'kind="penalty".'
        )
        return [Check("Marks", "warn", message)]

    def _masks(self, choose: Callable[[About, Reading], np.ndarray]) -> Masks:
        masks: Masks = {}
        for about, reading in self._marks:
            if not (chosen := choose(about, reading) & reading.seen).any():
                continue
            if about.path is None:
                raise InputError(
                    f"'{about.name}' is marked as an array that the objective computed, so it "
                    'cannot be hidden. Mark the data themselves, with transform="log" or `at`.'
                )
            mask = masks.setdefault(Key(True, about.path), np.zeros(about.shape, dtype=bool))
            mask.flat[reading.places[chosen]] = True
        self._require_no_leak(masks)
        return masks

    def _require_no_leak(self, masks: Masks) -> None:
        """Hidden values must not reach the objective by another way, as in a q from their mean."""
        hidden = self.problem.hiding(masks)
        before = hidden.evaluate(self._position[None]).components
        for about, reading in self._marks:
            if about.kind != "data" or (mask := masks.get(Key(True, about.path or ()))) is None:
                continue
            source = hidden.array_at(about.path or ())
            others = 2 * np.ravel(source)[reading.places] + 1
            data = with_values(hidden.data, about, reading, others, mask.ravel()[reading.places])
            after = hidden.with_data(data, "marks").evaluate(self._position[None]).components
            if not np.allclose(before, after, rtol=1e-12, atol=1e-12):
                raise InputError(
                    f"The objective also uses '{about.name}' outside its mark, so its values "
                    "cannot be hidden. Estimate any q or sd that is computed from them as a "
                    "parameter, or give js.Model its own indices and hide_index functions."
                )


def of_parameters(problem: Problem, coordinates: np.ndarray) -> Mapping[Key, np.ndarray]:
    """Hides the process marks of the parameters' elements that have these coordinates."""
    layout, masks, end = problem.layout, {}, 0
    flags = np.append(coordinates, False)[layout.coordinate_of_element()]
    for slot in layout.slots:
        begin, end = end, end + math.prod(slot.shape)
        masks[Key(False, (slot.name,))] = flags[begin:end].reshape(slot.shape)
    return masks
