"""Where each parameter sits in the one vector of coordinates that the minimisers move."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.core.parameters import Parameter, checked_arrays, ties


class Slot(NamedTuple):
    """What the compiled code knows about a parameter."""

    name: str
    shape: tuple[int, ...]
    begin: int
    end: int
    sum_to_zero: bool
    random: bool
    prior: str | None
    # For shared elements, the coordinate of each, counted from `begin`.
    groups: tuple[int, ...] | None = None

    def own_elements(self) -> np.ndarray:
        """The flat position of the element that stands for each coordinate."""
        if self.groups is not None:
            return np.unique(self.groups, return_index=True)[1]
        return np.arange(self.sum_to_zero, math.prod(self.shape))


class Layout:
    """The coordinates of a set of parameters: fixed effects first, then random effects.

    Coordinates are in the parameters' own units. Deviations leave out their first element, so
    that holding the last years at zero leaves the earlier ones summing to zero. Shared elements
    have one coordinate between them.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError("A model needs a dict of at least one js.Parameter.")
        self.parameters = dict(parameters)
        arrays = {name: checked_arrays(name, p) for name, p in parameters.items()}
        slots = {}
        pieces = []
        end = self.fixed_effects = 0
        for name, p in sorted(parameters.items(), key=lambda item: item[1].random):
            piece, groups = [array.ravel()[int(p.sum_to_zero) :] for array in arrays[name]], None
            if tied := ties(name, p):
                piece, groups = _pooled(name, piece, *tied), tuple(tied[0].tolist())
            pieces.append(piece)
            begin, end = end, end + pieces[-1][0].size
            family = p.prior.family if p.prior else None
            slots[name] = Slot(
                name, arrays[name][0].shape, begin, end, p.sum_to_zero, p.random, family, groups
            )
            self.fixed_effects = self.fixed_effects if p.random else end
        self.slots = tuple(slots[name] for name in parameters)
        self.size = end
        self.start, self.lower, self.upper, self.phase = map(
            np.concatenate, zip(*pieces, strict=True)
        )
        self.declared_phase = self.phase
        self.priors = np.array(
            [(p.prior.first, p.prior.second) for p in parameters.values() if p.prior], dtype=float
        ).reshape(-1, 2)
        for what, count, limit in (
            ("fixed effects", self.fixed_effects, limits.FIXED_EFFECTS),
            ("random effects", end - self.fixed_effects, limits.RANDOM_EFFECTS),
        ):
            if count > limit:
                raise InputError(f"The model has {count:,} {what}; the limit is {limit:,}.")

    def coordinates(self, values: Mapping[str, Any], rest: np.ndarray | None = None) -> np.ndarray:
        """The vector for named values. Other parameters are as in `rest`, or at their starts."""
        point = (self.start if rest is None else rest).copy()
        for slot in self.slots:
            if slot.name in values:
                point[slot.begin : slot.end] = np.ravel(values[slot.name])[slot.own_elements()]
        return point

    def require_attainable(self, values: Mapping[str, Any]) -> None:
        """Refuse named values that no coordinates give."""
        reached = unpack(self.slots, self.coordinates(values))
        for name, value in values.items():
            if not np.allclose(reached[name], value, rtol=1e-9, atol=1e-9, equal_nan=True):
                raise InputError(
                    f"'{name}' cannot take those values: shared elements must be equal, and "
                    "deviations must sum to zero."
                )

    def element_of_coordinate(self) -> np.ndarray:
        """Each coordinate's position among the elements of all parameters, in declared order."""
        positions = np.zeros(self.size, dtype=int)
        offset = 0
        for slot in self.slots:
            positions[slot.begin : slot.end] = offset + slot.own_elements()
            offset += math.prod(slot.shape)
        return positions

    def coordinate_of_element(self) -> np.ndarray:
        """The coordinate of each element of each parameter, or -1 for a first deviation."""
        return self._coordinate_of_element.copy()

    @cached_property
    def _coordinate_of_element(self) -> np.ndarray:
        parts = []
        for slot in self.slots:
            own = np.arange(slot.begin, slot.end)
            own = own if slot.groups is None else own[list(slot.groups)]
            parts += [np.full(int(slot.sum_to_zero), -1), own]
        return np.concatenate(parts)

    def on_elements(self, flags: np.ndarray, count: int) -> np.ndarray:
        """A flag a coordinate as one for each of `count` quantities, the rest being false."""
        spread = np.append(flags, False)[self.coordinate_of_element()]
        return np.append(spread, np.zeros(count - spread.size, dtype=bool))


def _pooled(
    name: str, arrays: list[np.ndarray], groups: np.ndarray, held: np.ndarray
) -> list[np.ndarray]:
    """A start, bounds and phase for each group: its mean start, within all its members' bounds."""
    start, lower, upper, phase = arrays
    phase, first = np.where(held, -1, phase), np.unique(groups, return_index=True)[1]
    least, most = lower[first], upper[first]
    np.maximum.at(least, groups, lower)
    np.minimum.at(most, groups, upper)
    if np.any(phase != phase[first][groups]) or np.any(least >= most):
        raise InputError(
            f"parameter '{name}': elements that are shared need one phase, and bounds that overlap."
        )
    mean = start[first] + np.bincount(groups, start - start[first][groups]) / np.bincount(groups)
    return [np.clip(mean, least, most), least, most, phase[first]]


def unpack(slots: tuple[Slot, ...], point: Any) -> dict[str, Any]:
    """Named values from a NumPy or JAX vector of coordinates."""
    values = {}
    for slot in slots:
        piece = point[slot.begin : slot.end]
        if slot.sum_to_zero:
            piece = piece.__array_namespace__().concat([-piece.sum(keepdims=True), piece])
        elif slot.groups is not None:
            piece = piece[np.array(slot.groups, dtype=int)]
        values[slot.name] = piece.reshape(slot.shape)
    return values
