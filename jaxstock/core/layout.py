"""Where each parameter sits in the one vector of coordinates that the minimisers move."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.core.parameters import Parameter, checked_arrays


class Slot(NamedTuple):
    """What the compiled code knows about a parameter."""

    name: str
    shape: tuple[int, ...]
    begin: int
    end: int
    sum_to_zero: bool
    random: bool
    prior: str | None


class Layout:
    """The coordinates of a set of parameters: fixed effects first, then random effects.

    Coordinates are in the parameters' own units. Deviations leave out their first element, so
    that holding the last years at zero leaves the earlier ones summing to zero.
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
            pieces.append([array.ravel()[int(p.sum_to_zero) :] for array in arrays[name]])
            begin, end = end, end + pieces[-1][0].size
            family = p.prior.family if p.prior else None
            slots[name] = Slot(
                name, arrays[name][0].shape, begin, end, p.sum_to_zero, p.random, family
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

    def coordinates(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector for named values. Parameters that are not named stay at their starts."""
        point = self.start.copy()
        for slot in self.slots:
            if slot.name in values:
                point[slot.begin : slot.end] = np.ravel(values[slot.name])[int(slot.sum_to_zero) :]
        return point

    def element_of_coordinate(self) -> np.ndarray:
        """Each coordinate's position among the elements of all parameters, in declared order."""
        positions = np.zeros(self.size, dtype=int)
        offset = 0
        for slot in self.slots:
            size = math.prod(slot.shape)
            positions[slot.begin : slot.end] = offset + np.arange(slot.sum_to_zero, size)
            offset += size
        return positions


def unpack(slots: tuple[Slot, ...], point: Any) -> dict[str, Any]:
    """Named values from a NumPy or JAX vector of coordinates."""
    values = {}
    for slot in slots:
        piece = point[slot.begin : slot.end]
        if slot.sum_to_zero:
            piece = piece.__array_namespace__().concat([-piece.sum(keepdims=True), piece])
        values[slot.name] = piece.reshape(slot.shape)
    return values
