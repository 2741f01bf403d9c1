"""Reading a model's marks as NumPy arrays, at any parameters and data."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.masking import Key, keys_by_identity
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.masks import Path
from jaxstock.core.model import Data, Objective, Phase, Values
from jaxstock.distributions.base import Distribution, Scalar
from jaxstock.distributions.marks import Mark
from jaxstock.marks.handlers import Rewritten


class About(NamedTuple):
    """What does not change in a mark. `path` leads to its array in the data or the parameters.

    It is None for an array that the objective computed.
    """

    observed: bool
    name: str
    path: Path | None
    shape: tuple[int, ...]
    transform: str | None
    kind: str
    tested: bool
    distribution: type


class Reading(NamedTuple):
    """A mark's numbers. `places` are the flat positions of its values in their array."""

    distribution: Distribution
    values: Any
    seen: Any
    places: Any
    term: Any
    time: Any
    group: Any
    conditionals: tuple[Scalar, Any, Any] | None
    weight: Any = None


class _Reporting(Rewritten):
    """Reports every mark's arrays, and adds 1 to the term of the mark that is "nudged"."""

    with_conditionals = with_priors = False
    about: list[About]
    tree: Any
    types: list[Any]

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        keys = keys_by_identity(data["model"], p)
        about, readings = [], []

        def answer(number: int, mark: Mark) -> Array:
            key, shape = keys.get(id(mark.source)), np.shape(mark.source)
            path = key.path if key and key.observed == mark.observed else None
            name = mark.label or ".".join(map(str, path or [mark.name]))
            how = mark.transform, mark.kind, mark.tested, type(mark.distribution)
            about.append(About(mark.observed, str(name), path, shape, *how))
            readings.append(self._reading(mark))
            return mark.term + (data["nudged"] == number)

        components = self.components(p, data, phase, answer)
        leaves, self.tree = jax.tree.flatten((components, readings))
        self.about, self.types = about, [jnp.result_type(leaf) for leaf in leaves]
        return Objective(0.0, reported={f"mark {at}": leaf for at, leaf in enumerate(leaves)})

    def _reading(self, mark: Mark) -> Reading:
        seen = jnp.ones(mark.values.shape, dtype=bool) if mark.seen is None else mark.seen
        conditionals = None
        if self.with_conditionals and mark.observed:
            distribution, values, free = mark.distribution.unwrapped(mark.values, seen)
            conditionals = distribution.conditionals(values, free)
        own = mark.distribution, mark.values, seen, mark.places, mark.term
        return Reading(*own, mark.time, mark.group, conditionals, mark.weight)


class _ReportingConditionals(_Reporting):
    with_conditionals = True


class Reader:
    """A model's marks, in the order in which its objective makes them."""

    def __init__(self, problem: Problem, *, conditionals: bool = False) -> None:
        problem.require_unchanged()
        self.problem = problem
        self._objective = (_ReportingConditionals if conditionals else _Reporting)(problem)
        self._reporting = self._objective.problem(problem, {"nudged": -1.0})
        _ = self._reporting.compiled.signature  # This traces it, and compiles nothing.
        self.about = self._objective.about

    def with_data(self, data: Data) -> "Reader":
        """A reader of other data, on the same compiled code."""
        other = copy.copy(self)
        other._reporting = self._reporting.with_data({"model": data}, "simulate")
        return other

    def hiding(self, masks: Mapping[Key, np.ndarray]) -> "Reader":
        """A reader that does not see these observations."""
        other = copy.copy(self)
        within = {Key(True, ("model", *key.path)): mask for key, mask in masks.items()}
        other._reporting = self._reporting.hiding(within)
        return other

    def at(self, position: np.ndarray, data: Data | None = None) -> list[Reading]:
        return self._read(position, {} if data is None else {"model": data})[1]

    def audit(self, position: np.ndarray) -> tuple[list[int], list[str]]:
        """The marks that are in the objective, and the components that hold other terms too.

        Refuses marks that do not add up to a density: multiplied ones, and those that overlap.
        """
        components, readings = self._read(position, {})
        totals = np.array(list(components.values()), dtype=float).ravel()
        rest, size, used = totals.copy(), np.abs(totals), []
        for number, (about, reading) in enumerate(zip(self.about, readings, strict=True)):
            nudged = self._read(position, {"nudged": float(number)})[0]
            shares = np.array(list(nudged.values()), dtype=float).ravel() - totals
            if not np.isfinite(shares).all():
                raise InputError("The objective is not finite here. Mend the fit first.")
            rest -= shares.round(3) * reading.term
            size += np.abs(shares * reading.term)
            if not shares.any() or not reading.seen.any():
                continue
            if abs(shares.sum() - 1) > 1e-9 + 1e-14 * size.sum():
                raise InputError(
                    f"The objective takes the mark of '{about.name}' {shares.sum():.6g} times, so "
                    "it is not that density. Add each mark once, and give it any weight as "
                    "weight=."
                )
            used.append(number)
        self._require_apart(used, readings)
        unmarked = np.abs(rest) > 1e-6 + 1e-10 * size
        return used, [str(name) for name, odd in zip(components, unmarked, strict=True) if odd]

    def _require_apart(self, used: list[int], readings: list[Reading]) -> None:
        places: dict[Any, list[np.ndarray]] = {}
        for number in used:
            about, reading = self.about[number], readings[number]
            if about.path is not None:
                places.setdefault((about.observed, about.path), []).append(
                    reading.places[reading.seen]
                )
        for (_, path), parts in places.items():
            if np.bincount(np.concatenate(parts)).max() > 1:
                raise InputError(
                    f"Some elements of '{'.'.join(map(str, path))}' are marked twice. Give each "
                    "one density, with `at` or `where`."
                )

    def _read(self, position: np.ndarray, changes: Data) -> tuple[dict[str, Any], list[Reading]]:
        problem = self._reporting.with_data(changes, "simulate") if changes else self._reporting
        values, types = problem.values(position), self._objective.types
        leaves = [np.asarray(values[f"mark {at}"], dtype=kind) for at, kind in enumerate(types)]
        return jax.tree.unflatten(self._objective.tree, leaves)
