"""Taking data out of a problem: its last years, and the parameters that are left with no effect."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.table import Rows
from jaxstock.fitting.fit import numeric_labels
from jaxstock.fitting.target import Target

REMEDY = "Give the model a peel function that masks the later years of every series."
# The fields of a parameter that may hold one value an element.
_BY_ELEMENT = ("start", "lower", "upper", "phase", "shared")


def model_years(data: Any) -> np.ndarray | None:
    """The years in the data's 'year' array, or in those of its tables."""
    if "year" in data and not isinstance(data["year"], Mapping):
        return np.unique(np.floor(data["year"])).astype(int)
    inner = [model_years(table) for table in data.values() if isinstance(table, Mapping)]
    found = [years for years in inner if years is not None]
    return np.unique(np.concatenate(found)) if found else None


def is_yearly(labels: np.ndarray | None, years: np.ndarray) -> bool:
    return (
        labels is not None and labels.dtype.kind == "i" and bool(np.isin(years[-2:], labels).all())
    )


def masked(problem: Problem, last_year: int) -> Problem:
    """The same shapes, and so the same compiled code, with the later years hidden.

    Later deviations are held at zero, so the earlier ones still sum to zero.
    """
    assert problem.model.peel
    peeled = problem.with_data(problem.model.peel(problem.data, last_year), "peel")
    later = deviations(problem) & later_than(problem, last_year)
    return peeled.holding(later, np.zeros(later.size))


def deviations(problem: Problem) -> np.ndarray:
    """Which coordinates belong to a parameter that sums to zero."""
    flags = np.zeros(problem.layout.size, dtype=bool)
    for slot in problem.layout.slots:
        flags[slot.begin : slot.end] = slot.sum_to_zero
    return flags


def later_than(problem: Problem, last_year: int) -> np.ndarray:
    """Which coordinates are labelled with a later year. A tied one goes by its first element."""
    years = model_years(problem.data)
    assert years is not None
    later = []
    for slot in problem.layout.slots:
        labels = numeric_labels(problem.labels[slot.name])
        later.append(
            labels > last_year if is_yearly(labels, years) else np.zeros(labels.size, bool)
        )
    return np.concatenate(later)[problem.layout.element_of_coordinate()]


def without_effect(problem: Problem, position: np.ndarray) -> np.ndarray:
    """The estimated fixed effects along which the objective is exactly level, at two points."""
    layout, target = problem.layout, Target(problem)
    size = layout.fixed_effects
    slopes = [
        target.at(x[:size], x[size:]).gradient for x in (position, _nudged(problem, position))
    ]
    idle = np.zeros(layout.size, dtype=bool)
    idle[:size] = target.free & np.all(np.array(slopes) == 0, axis=0)
    return idle


def determined(problem: Problem, position: np.ndarray, idle: np.ndarray) -> np.ndarray:
    """All quantities, with NaN for those that rest on where the `idle` coordinates were held."""
    points = np.stack([position, np.where(idle, _nudged(problem, position), position)])
    here, moved = problem.evaluate(points).quantities
    return np.where(here == moved, here, np.nan)


def _nudged(problem: Problem, position: np.ndarray) -> np.ndarray:
    """A point close by, within the bounds."""
    lower, upper = problem.layout.lower, problem.layout.upper
    step = 1e-3 * np.minimum(np.abs(position) + 1, upper - lower)
    return np.where(position + step <= upper, position + step, position - step)


def cut(problem: Problem, last_year: int) -> Problem:
    """For a model with no mask: the later rows removed, at the price of compiling again."""
    years = model_years(problem.data)
    assert years is not None

    def rows(table: Any) -> Any:
        if isinstance(table, Rows):
            return table.select(table["year"] < last_year + 1) if "year" in table else table
        if not (isinstance(table, Mapping) or hasattr(table, "columns")):
            return table
        keep: Any = np.asarray(table["year"]) < last_year + 1 if "year" in table else None
        shorter = {}
        for name in table:
            is_table = isinstance(table[name], Mapping) or hasattr(table[name], "columns")
            shape = () if is_table else np.shape(table[name])
            axes = [] if keep is None else [axis for axis, n in enumerate(shape) if n == keep.size]
            if len(axes) > 1 or (shape and not axes and re.search("year|yr", str(name), re.I)):
                raise InputError(f"'{name}' cannot be lined up with the data's years. {REMEDY}")
            shorter[name] = np.compress(keep, table[name], axes[0]) if axes else rows(table[name])
        return shorter

    def kept(labels: Any) -> tuple[slice, ...]:
        """What stays of each axis that has these labels."""
        if labels is None:
            return ()
        if _has_axes(labels):
            return tuple(kept(axis)[0] for axis in labels)
        yearly = is_yearly(numeric_labels(np.ravel(np.array(labels, object)).astype(str)), years)
        return (slice(-int(np.sum(years > last_year)) if yearly else None),)

    def shorter_labels(labels: Any) -> Any:
        if labels is None:
            return None
        return tuple(map(shorter_labels, labels)) if _has_axes(labels) else labels[kept(labels)[0]]

    model, declared = problem.model, problem.layout.parameters
    named = model.labels(problem.data) if callable(model.labels) else model.labels

    def shorter_fields(name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        parameter = declared[name]
        spans = kept(named.get(name) if parameter.labels is None else parameter.labels)
        return {k: _within(v, np.shape(parameter.start), spans) for k, v in fields.items()}

    if not callable(model.labels):
        model = replace(model, labels={k: shorter_labels(v) for k, v in named.items()})
    inputs = replace(problem.inputs, model=model, tables=rows(problem.inputs.tables))
    if callable(model.parameters):
        changes = {name: shorter_fields(name, fields) for name, fields in inputs.changes.items()}
        return Problem(replace(inputs, changes=changes))
    parameters = {
        name: replace(
            p,
            labels=shorter_labels(p.labels),
            **shorter_fields(name, {field: getattr(p, field) for field in _BY_ELEMENT}),
        )
        for name, p in declared.items()
    }
    return Problem(replace(inputs, model=replace(model, parameters=parameters), changes={}))


def _has_axes(labels: Any) -> bool:
    return any(map(np.ndim, labels))


def _within(field: Any, shape: tuple[int, ...], spans: tuple[slice, ...]) -> Any:
    """A parameter's field, which may be flat or broadcast, for the elements that stay."""
    if not np.ndim(field) or not any(span.stop for span in spans):
        return field
    array = np.asarray(field)
    if array.dtype.kind == "U":
        # NumPy would turn the numbers and NaN among shared labels into text too.
        array = np.array(field, dtype=object)
    whole = array.reshape(shape) if array.size == np.prod(shape) else np.broadcast_to(array, shape)
    return whole[spans]
