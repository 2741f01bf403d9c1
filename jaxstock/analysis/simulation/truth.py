"""The truth that a simulation test draws its data from: the fit, or one that the user gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.sweep import changed
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, unknown
from jaxstock.fitting.fit import Fit


class Truth(NamedTuple):
    """All coordinates, and the settings in which the simulator differs from the estimator."""

    position: np.ndarray
    settings: dict[str, Any]
    source: str

    def problem(self, tested: Problem) -> Problem:
        return changed(tested, self.settings) if self.settings else tested


def truth_of(problem: Problem, fitted: np.ndarray, given: Fit | Mapping[str, Any] | None) -> Truth:
    """The fit, with whatever is `given` in place of its own values."""
    if given is None or (isinstance(given, Mapping) and not given):
        return Truth(fitted, {}, "the fit")
    if isinstance(given, Fit):
        source, given = f"another fit ({given.title})", _values_of(problem, given)
    elif isinstance(given, Mapping):
        source = f"the fit with another {', '.join(map(str, given))}"
    else:
        raise InputError(
            f"truth is a dict of values by name, or another fit, not a {type(given).__name__}."
        )
    known = problem.inputs.resolved_settings()
    settings = {name: value for name, value in given.items() if name in known}
    values = {name: value for name, value in given.items() if name not in known}
    truth = Truth(_position(problem, fitted, values), settings, source)
    other = truth.problem(problem)
    if other.layout.slots != problem.layout.slots or other.elements != problem.elements:
        raise InputError(
            f"truth: changing {', '.join(settings)} changes the model's quantities, so they "
            "cannot be compared. Give a truth with the same ones."
        )
    if not np.isfinite(other.evaluate(truth.position[None]).components).all():
        raise InputError("The objective is not finite at that truth. Give values nearer the fit.")
    return truth


def _values_of(problem: Problem, other: Fit) -> dict[str, Any]:
    """Another fit's parameters, and those of its settings that differ."""
    for slot in problem.layout.slots:
        if slot.name not in other.estimates or np.shape(other.estimates[slot.name]) != slot.shape:
            raise InputError(
                f"truth: the other fit has no '{slot.name}' of shape {slot.shape}. Give a fit of "
                "the same model to the same years, or values by name."
            )
    values = {name: other.estimates[name] for name in problem.layout.parameters}
    ours = problem.inputs.resolved_settings()
    for name, value in other.details["settings"].items():
        # A saved fit keeps NaN as null, and a tuple as a list.
        value = np.nan if value is None and ours.get(name) is not None else value
        if name in ours and repr(np.ravel(value).tolist()) != repr(np.ravel(ours[name]).tolist()):
            values[name] = value
    return values


def _position(problem: Problem, fitted: np.ndarray, given: Mapping[str, Any]) -> np.ndarray:
    layout = problem.layout
    current, values = problem.values(fitted), dict[str, np.ndarray]()
    for name, value in given.items():
        base = str(name).partition("[")[0]
        if base not in layout.parameters:
            known = [*layout.parameters, *problem.inputs.resolved_settings()]
            raise unknown("parameter or setting", name, known, "truth")
        array = values.setdefault(base, np.array(current[base], dtype=float))
        at = np.array(common.select(problem, name)) - common.select(problem, base)[0]
        try:
            numbers = np.asarray(value, dtype=float)
            array.flat[at] = np.broadcast_to(numbers, array.shape if name == base else ())
        except (TypeError, ValueError) as error:
            wanted = f", or an array of shape {array.shape}" if name == base and array.ndim else ""
            raise InputError(f"truth: '{name}' needs a number{wanted}, not {value!r}.") from error
    layout.require_attainable(values)
    position = layout.coordinates(values, fitted)
    outside = ~((position >= layout.lower) & (position <= layout.upper) & np.isfinite(position))
    for at in np.flatnonzero(outside)[:1]:
        raise InputError(
            f"truth: {problem.elements[layout.element_of_coordinate()[at]]} = {position[at]:g} is "
            f"outside its bounds, {layout.lower[at]:g} to {layout.upper[at]:g}. Widen them."
        )
    return position
