"""A model's simulators, made from its marks.

A state's distribution may depend on earlier states in any way, and the marks do not say how. So
everything is drawn at once, and whatever then finds its distribution changed is drawn again. An
element's last draw follows the last draws of all that it depends on, which is ancestral sampling.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.compiling.packing import pack
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.layout import unpack
from jaxstock.core.masks import Path
from jaxstock.core.model import Data, Values
from jaxstock.distributions import Normal
from jaxstock.distributions.concentrated import LARGEST_LOG_ERROR, ConcentratedNormal
from jaxstock.distributions.marks import TRANSFORMS
from jaxstock.marks.reading import About, Reader, Reading

_OWN = "Or give js.Model its own simulators."


def with_simulators(problem: Problem, position: np.ndarray) -> tuple[Problem, list[Check]]:
    """The problem with each simulator that it lacks and its marks can give, and any warning."""
    model = problem.model
    if model.simulate and (problem.compiled.bundled or model.simulate_random):
        return problem, []
    try:
        reader = Reader(problem)
        used, unmarked = reader.audit(position) if reader.about else ([], [])
    except InputError:
        if model.simulate:
            return problem, []
        raise
    active, slots = problem.active(), problem.layout.slots
    moving = [slot for slot in slots if active[slot.begin : slot.end].any()]
    random = {(slot.name,) for slot in moving if slot.random}
    paths = {at: reader.about[at].path for at in used if not reader.about[at].observed}
    chosen = {"simulate": [at for at in used if at not in paths], "simulate_random": []}
    if random <= set(paths.values()):
        chosen["simulate_random"] = [at for at, path in paths.items() if path in random]
    others = {(slot.name,) for slot in moving}
    if chosen["simulate_random"] or model.simulate_random:
        others -= random
    chosen["simulate_process"] = [at for at, path in paths.items() if path in others]
    hooks: dict[str, Any] = {
        name: Simulator(reader, numbers, list(paths))
        for name, numbers in chosen.items()
        if numbers and getattr(model, name) is None
    }
    if not hooks:
        return problem, []
    inputs = replace(problem.inputs, model=replace(model, **hooks))
    complete = Problem(inputs, problem.data, problem.layout).sharing_code_with(problem)
    drawn = [at for name in hooks for at in chosen[name]]
    checks = weight_checks(reader, reader.at(position), drawn, "drawn")
    if not unmarked or "simulate" not in hooks:
        return complete, checks
    message = (
        f"{', '.join(map(repr, unmarked))} holds terms that are not marked, so any data or states "
        "in them were not drawn afresh. Mark them with observe or process, and give any "
        'that is a penalty kind="penalty".'
    )
    return complete, [Check("Marks", "warn", message), *checks]


def weight_checks(
    reader: Reader, readings: list[Reading], numbers: list[int], done: str
) -> list[Check]:
    """A warning of weights that these marks' distributions could not take into their spread."""
    weights = {reader.about[at].name: readings[at].weight for at in numbers}
    names = [name for name, w in weights.items() if w is not None and not np.isin(w, (0, 1)).all()]
    message = (
        f"{', '.join(map(repr, names))} was {done} without its weight, so it is "
        "not as variable as the fit supposes. Put the weight into the sample size or the spread."
    )
    return [Check("Weights", "warn", message)] if names else []


class AsFitted(dict[str, Any]):
    """A fit's own values and `data`, for a simulator that sizes its errors by the residuals."""

    def __init__(self, values: Values, data: Data) -> None:
        super().__init__(values)
        self.data = data


class Simulator:
    """Draws the values of some marks: all observations, or all parameters."""

    def __init__(self, reader: Reader, numbers: list[int], processes: list[int]) -> None:
        self.problem, self._numbers, self._processes = reader.problem, numbers, processes
        self._readers = {pack(reader.problem.data)[0]: reader}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_readers": {}}

    def __call__(self, values: Values, data: Data, rng: np.random.Generator) -> Data:
        layout = self.problem.layout
        reader = self._reader_of(data)
        about, position = reader.about, layout.coordinates(values)
        observed = about[self._numbers[0]].observed
        tree = data if observed else unpack(layout.slots, position)
        readings = first = reader.at(position)
        drawable = {at: self._drawable(about[at], first[at]) for at in self._numbers}
        stale, lost = dict(drawable), {at: np.zeros_like(flags) for at, flags in drawable.items()}
        errors = self._fitted_errors(values, first)
        for turn in range(1 + sum(int(flags.sum()) for flags in drawable.values())):
            # A series with nothing seen is drawn too, so leaving it out changes no other's draws.
            for at in (at for at in stale if stale[at].any() or (observed and not turn)):
                draw = self._draw(about[at], readings[at], rng, errors.get(at))
                # A state drawn from a provisional one may overflow, and is then drawn again.
                lost[at] = np.where(stale[at], ~np.isfinite(draw), lost[at])
                tree = with_values(tree, about[at], readings[at], draw, stale[at] & ~lost[at])
            before, drawn = readings, stale
            if observed:
                readings = reader.at(position, tree)
            else:
                readings = reader.at(layout.coordinates(tree))
            stale = {at: changed(before[at], readings[at]) & drawable[at] for at in drawn}
            # Without a circle, the earliest of those just drawn cannot have changed.
            if not any(map(np.any, stale.values())) or all(
                (stale[at] | ~drawn[at]).all() for at in drawn
            ):
                break
        for at in self._numbers:
            _require_settled(about[at], stale[at], lost[at], first[at].seen != readings[at].seen)
        for at in self._processes if observed else ():
            if changed(first[at], readings[at]).any():
                raise InputError(
                    f"The density of '{about[at].name}' depends on marked observations, so the "
                    f"two cannot be drawn in turn. Keep a copy of those data to drive it. {_OWN}"
                )
        return {path[0]: tree[path[0]] for at in self._numbers if (path := about[at].path)}

    def _reader_of(self, data: Data) -> Reader:
        """A truth with other settings may trace differently, and so needs its own."""
        structure, problem = pack(data)[0], self.problem
        if structure not in self._readers:
            problem.require_unchanged()
            self._readers[structure] = Reader(Problem(problem.inputs, data, problem.layout))
        return self._readers[structure].with_data(data)

    def _fitted_errors(self, values: Values, readings: list[Reading]) -> dict[int, np.ndarray]:
        """The residuals that size a concentrated variance, where the truth is not the fit."""
        fitted = values.get("as_fitted")
        sized = [
            n for n in self._numbers if isinstance(readings[n].distribution, ConcentratedNormal)
        ]
        if fitted is None or not sized:
            return {}
        if not isinstance(fitted, AsFitted):
            raise InputError("Leave values['as_fitted'] as the simulation test gave it.")
        then: Any = self._reader_of(fitted.data).at(self.problem.layout.coordinates(fitted))
        return {at: then[at].distribution.errors(then[at].values, then[at].seen) for at in sized}

    def _drawable(self, about: About, reading: Reading) -> np.ndarray:
        """The elements to draw: those seen, but for parameters that are fixed."""
        if about.path is None:
            raise InputError(
                f"'{about.name}' is marked as an array that the objective computed, so new values "
                'have no place in the data. Mark the data themselves, with transform="log" or '
                f"`at` if need be. {_OWN}"
            )
        if about.observed:
            return reading.seen
        layout = self.problem.layout
        slot = next(slot for slot in layout.slots if slot.name == about.path[0])
        moving = self.problem.active()[slot.begin : slot.end]
        if slot.sum_to_zero:
            normal = reading.distribution
            alike = isinstance(normal, Normal) and not np.any(normal.mean) and not np.ptp(normal.sd)
            if not alike or reading.seen.sum() <= moving.size:
                raise InputError(
                    f"'{about.name}' sums to zero, so it can be drawn only if one mark gives all "
                    f"of it one Normal of mean 0. {_OWN}"
                )
            return reading.seen
        own = np.arange(moving.size) if slot.groups is None else np.array(slot.groups)
        if (np.bincount(own)[moving] > 1).any():
            raise InputError(f"'{about.name}' has shared elements, which cannot be drawn. {_OWN}")
        free = reading.seen & moving[own][reading.places]
        event = tuple(range(-reading.distribution.event_axes, 0))
        if (free.any(axis=event) & (free != reading.seen).any(axis=event)).any():
            raise InputError(
                f"Part of '{about.name}' is fixed, and the rest is correlated with it. Mark the "
                f"rest given that part. {_OWN}"
            )
        return free

    def _draw(
        self, about: About, reading: Reading, rng: np.random.Generator, errors: np.ndarray | None
    ) -> np.ndarray:
        draw = redrawn(about, reading, rng, errors)
        parameters = self.problem.layout.parameters
        if not about.observed and about.path and parameters[about.path[0]].sum_to_zero:
            return draw - draw.mean()
        return draw


def redrawn(
    about: About, reading: Reading, rng: np.random.Generator, errors: np.ndarray | None = None
) -> np.ndarray:
    """A draw of a mark's values, on the scale of its array. `errors` size a concentrated one's."""
    distribution, sizing = reading.distribution, () if errors is None else (errors,)
    try:
        with np.errstate(all="ignore"):
            draw = np.asarray(distribution.redraw(rng, reading.values, reading.seen, *sizing))
            if about.transform == "log" and isinstance(distribution, Normal):
                reach = (distribution.mean + sign * LARGEST_LOG_ERROR for sign in (-1, 1))
                draw = np.clip(draw, *reach)
            return TRANSFORMS[about.transform].back(draw) if about.transform else draw
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(f"'{about.name}' cannot be drawn at these parameters: {error}") from error


def changed(before: Reading, after: Reading) -> np.ndarray:
    """Which of a mark's values have another distribution."""
    return before.distribution.differs(after.distribution, before.seen.shape) & before.seen


def with_values(tree: Any, about: About, reading: Reading, values: Any, chosen: Any) -> Any:
    """Data or parameters, with the chosen ones of a mark's values replaced."""

    def visit(node: Any, path: Path) -> Any:
        if not path:
            array = np.array(node, dtype=float)
            array.flat[reading.places[chosen]] = values[chosen]
            # Counts keep their type, so that the compiled code serves them too.
            with np.errstate(invalid="ignore"):
                typed = array.astype(np.asarray(node).dtype)
            return typed if np.array_equal(typed, array) else array
        child = visit(node[path[0]], path[1:])
        if isinstance(node, Mapping):
            return {**node, path[0]: child}
        items = [child if at == path[0] else item for at, item in enumerate(node)]
        return type(node)(*items) if hasattr(node, "_fields") else tuple(items)

    assert about.path is not None
    return visit(tree, about.path)


def _require_settled(about: About, stale: Any, lost: Any, moved: Any) -> None:
    if stale.any():
        raise InputError(
            f"The distribution of '{about.name}' depends on the very values that it describes, "
            "so they have no order in which to be drawn. Estimate any q or sd that is computed "
            f"from them as a parameter, and write a field as a MarkovField. {_OWN}"
        )
    if lost.any():
        raise InputError(
            f"Simulated values of '{about.name}' are not finite. The process may be explosive at "
            "these parameters."
        )
    if moved.any():
        raise InputError(
            f"Which values of '{about.name}' are seen depends on the values drawn. Give `where` "
            f"a mask that is its own entry of the data. {_OWN}"
        )
